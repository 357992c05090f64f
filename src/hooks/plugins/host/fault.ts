import type { Fault } from "../channel/messages.ts";

const MOST_CHARACTERS = 16 * 1024;
/** Frames of the runtime and of the host, which tell a plugin's author nothing. */
const OWN_FRAME = /^\s+at .*(\$bunfs|node:|ext:|internal:|\(native|\(unknown|\/hooks\/plugins\/host\/)/;

interface Thrown {
  readonly name?: string;
  readonly message?: unknown;
  readonly stack?: unknown;
  /** Bun's syntax errors have these. */
  readonly errors?: readonly Thrown[];
  readonly position?: { readonly file: string; readonly line: number } | null;
}

/** Anything can be thrown, even what throws again when it is looked at. */
export function faultOf(thrown: unknown): Fault {
  try {
    const outer = thrown as Thrown | undefined;
    const { name, message, stack, position } = (outer?.errors?.[0]?.position ? outer.errors[0] : outer) ?? {};
    if (typeof message !== "string") {
      const text = typeof thrown === "string" ? thrown : process.getBuiltinModule("node:util").inspect(thrown);
      return { message: text.slice(0, MOST_CHARACTERS) };
    }
    const lines = typeof stack === "string" ? stack.slice(0, 2 * MOST_CHARACTERS).split("\n") : undefined;
    return {
      message: (message || String(name)).slice(0, MOST_CHARACTERS),
      stack: lines?.filter((line) => !OWN_FRAME.test(line)).join("\n"),
      file: position?.file,
      line: position?.line,
    };
  } catch {
    return { message: "it threw a value that cannot be shown" };
  }
}
