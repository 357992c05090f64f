import { readFileSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { pipedTo, REPOSITORY, run, type Workbench } from "./workbench.ts";

/** Builds a commit with its own build script and packages, and gives the binary's path. */
export async function buildCommit(bench: Workbench, commit: string): Promise<string> {
  // npm needs the user's registry settings.
  const place = { cwd: bench.place().cwd, env: process.env };
  await run(place, pipedTo(["git", "-C", REPOSITORY, "archive", "--end-of-options", commit], "tar -x"));
  const lockOf = (root: string): string => readFileSync(join(root, "package-lock.json"), "utf8");
  if (lockOf(place.cwd) === lockOf(REPOSITORY)) {
    symlinkSync(join(REPOSITORY, "node_modules"), join(place.cwd, "node_modules"));
  } else {
    await run(place, ["npm", "ci", "--include=dev", "--no-audit", "--no-fund"]);
  }
  await run(place, [join(place.cwd, "node_modules", ".bin", "bun"), "scripts/build-binary.ts"]);
  return join(place.cwd, "dist", "obs");
}
