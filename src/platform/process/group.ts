import { spawn } from "node:child_process";
import type { Readable } from "node:stream";
import type { Outcome, Program } from "./program.ts";

// A watcher in the group waits on descriptor 3, whose other end only obs holds, and kills the group when that closes.
// It is there before the program starts, so obs can die at any moment. Forking twice hides it from the program's `wait`.
const WATCHED = `( (trap '' HUP INT TERM; read -r _ <&3; kill -s KILL 0) <&- >&- 2>&- & ); exec "$@" 3<&-`;

export interface Group {
  readonly stdout: Readable;
  readonly stderr: Readable;
  /** When the program's own process exits. Rejects with the system's error if no shell could be started. */
  readonly ended: Promise<Outcome>;
  /** Kills every member. The caller must call it in the end. */
  kill(): void;
}

/** Starts a program in a process group of its own, which cannot outlive obs. `args[0]` is not passed on. */
export function startGroup({ file, args, environment, cwd }: Program, input: string): Group {
  const child = spawn("/bin/sh", ["-c", WATCHED, "obs", file, ...args.slice(1)], {
    cwd,
    env: Object.fromEntries(environment),
    detached: true,
    stdio: ["pipe", "pipe", "pipe", "pipe"],
  });
  const ended = new Promise<Outcome>((resolve, reject) => {
    child.on("error", reject);
    child.on("exit", (status, signal) => resolve(signal ? { signal } : { status: status ?? 0 }));
  });
  // A program need not read its input.
  child.stdin.on("error", () => {}).end(input);
  const lifeline = child.stdio[3]?.on("error", () => {});
  let killed = false;
  const kill = (): void => {
    if (killed) return;
    killed = true;
    try {
      // The watcher keeps the group's number from being reused until now.
      if (child.pid) process.kill(-child.pid, "SIGKILL");
    } catch {
      // The group has killed itself.
    }
    child.stdin.destroy();
    lifeline?.destroy();
  };
  return { stdout: child.stdout, stderr: child.stderr, ended, kill };
}
