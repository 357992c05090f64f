import { describe, test } from "bun:test";
import { requireProgram } from "../../scripts/programs/install.ts";

/** The path of a program from scripts/programs/table.ts. Call it inside `describeWith`. */
export function tool(name: string): string {
  return requireProgram(name);
}

/** Tests that need real programs. Without one they are skipped, with the way to install it; in CI they fail. */
export function describeWith(names: string[], title: string, body: () => void) {
  const problems = names.flatMap((name) => {
    try {
      tool(name);
      return [];
    } catch (error) {
      return [(error as Error).message];
    }
  });
  if (problems.length === 0) {
    describe(title, body);
  } else if (process.env.CI) {
    test(title, () => {
      throw new Error(problems.join("\n"));
    });
  } else {
    // The body is not run, since it may ask for the program's path.
    const skipped = `${title} (${problems.map((problem) => problem.split("\n")[0]).join("; ")})`;
    console.error(`skipped: ${skipped}`);
    test.skip(skipped, () => {});
  }
}
