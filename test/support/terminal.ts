import { type Project, type RunOptions, until } from "./project.ts";

export const CTRL_C = "\x03";
export const CTRL_D = "\x04";
export const CTRL_Z = "\x1a";

/** Starts a program in the project as the session leader of a new terminal, as a terminal emulator would. */
export function startInTerminal(project: Project, command: string[], options: Omit<RunOptions, "stdin"> = {}) {
  const chunks: Buffer[] = [];
  const closed = Promise.withResolvers<void>();
  const child = Bun.spawn(command, {
    cwd: options.cwd ?? project.root,
    env: { ...project.env, TERM: "xterm", ...options.env },
    terminal: {
      cols: 120,
      rows: 40,
      data: (_terminal, bytes) => void chunks.push(Buffer.from(bytes)),
      exit: () => closed.resolve(),
    },
  });
  const terminal = child.terminal!;
  const output = () => Buffer.concat(chunks).toString().replaceAll("\r\n", "\n");
  let seen = 0;
  return {
    child,
    /** All that the terminal has shown, the echo of what was typed included. */
    output,
    type: (keys: string) => void terminal.write(keys),
    resize: (columns: number, rows: number) => terminal.resize(columns, rows),
    /** Waits for text that comes after whatever was last waited for. */
    async waitFor(text: string) {
      try {
        seen = await until(() => output().includes(text, seen) && output().indexOf(text, seen) + text.length);
      } catch {
        child.kill("SIGKILL");
        throw new Error(`the terminal never showed ${JSON.stringify(text)}:\n${output()}`);
      }
    },
    done: Promise.all([child.exited, closed.promise]).then(() => {
      terminal.close();
      return { status: child.exitCode, signal: child.signalCode, output: output() };
    }),
  };
}
