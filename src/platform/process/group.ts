import { closeSync, constants, readSync, writeSync } from "node:fs";
import { systemCode } from "../errors.ts";
import { killSession, killWithDescendants } from "./descendants.ts";
import { forgetGroup, groupWatcher, REGISTER } from "./group-watcher.ts";
import { type Libc, libc } from "./libc.ts";
import { MOST_PIPE_BYTES, nativePipe, openPipe } from "./pipe.ts";
import type { Outcome, Program } from "./program.ts";

// Without real pipes there is no shared watcher, so each group has its own. It waits on descriptor 3, whose other end
// only obs holds, and kills the group when that closes. Forking twice hides it from the program's `wait`.
const OWN_WATCHER = "( (trap '' HUP INT TERM; read -r _ <&3; kill -s KILL 0) <&- >&- 2>&- & ); exec 3<&-";
const SHELL = "/bin/sh";

const F_SETFL = 4;
/** Only a program that fills a pipe ever waits for this. */
const PUMP_MS = 5;
const CHUNK_BYTES = 16 * 1024;

interface GroupStreams {
  readonly input: Uint8Array;
  /** The chunk is valid only during the call. */
  stdout(chunk: Uint8Array): void;
  stderr(chunk: Uint8Array): void;
}

interface Group {
  /** Resolves when the program's own process exits. Rejects with the system's error if no shell could be started. */
  readonly ended: Promise<Outcome>;
  /** Kills every member, and passes on what they had written. Call it exactly once. */
  close(): void;
}

interface Leader {
  readonly pid: number | undefined;
  readonly ended: Promise<Outcome>;
  /** Sends as much of the input as it takes now. */
  feed(): void;
  release(): void;
}

interface Start {
  readonly args: string[];
  readonly options: { readonly cwd: string; readonly env: Record<string, string>; readonly detached: boolean };
  readonly input: Uint8Array;
  readonly outputs: readonly [stdout: number, stderr: number];
}

/**
 * Starts a program in a process group of its own, which cannot outlive obs. `args[0]` is not passed on.
 * Its streams are real pipes, since scripts reopen /dev/stdin and /dev/stderr, which the runtime's sockets refuse.
 * One that `sharesTerminal` stays in obs's group instead, since only that group may prompt. Ctrl-C reaches it there.
 */
export function startGroup(program: Program, streams: GroupStreams, sharesTerminal = false): Group {
  const out = openPipe();
  const err = openPipe();
  const library = libc();
  const closeOutputs = (): void => {
    closeSync(out.readEnd);
    closeSync(err.readEnd);
  };
  const start: Start = {
    args: shellArguments(program, sharesTerminal ? "exec 3<&-" : library ? REGISTER : OWN_WATCHER),
    options: { cwd: program.cwd, env: Object.fromEntries(program.environment), detached: !sharesTerminal },
    input: streams.input,
    outputs: [out.writeEnd, err.writeEnd],
  };
  let leader: Leader;
  try {
    leader = library ? startWithBun(library, start) : startPortably(start);
  } catch (error) {
    closeOutputs();
    throw error;
  } finally {
    for (const end of start.outputs) closeSync(end);
  }
  const buffer = Buffer.allocUnsafe(CHUNK_BYTES);
  const pump = (): void => {
    leader.feed();
    drain(out.readEnd, buffer, streams.stdout);
    drain(err.readEnd, buffer, streams.stderr);
  };
  leader.feed();
  const timer = setInterval(pump, PUMP_MS);
  let isRunning = true;
  const ended = leader.ended.finally(() => {
    isRunning = false;
  });
  const close = (): void => {
    clearInterval(timer);
    try {
      if (leader.pid && !sharesTerminal) process.kill(-leader.pid, "SIGKILL");
      else if (leader.pid && isRunning) killWithDescendants(leader.pid);
    } catch {
      // Nothing is left of the group.
    }
    // What a finished program has put in another group is meant to stay.
    if (leader.pid && isRunning && !sharesTerminal) killSession(leader.pid);
    pump();
    closeOutputs();
    leader.release();
  };
  return { ended, close };
}

/** A shell command runs in the shell that starts the watcher, on the same line so that its line numbers hold. */
function shellArguments({ file, args }: Program, prelude: string): string[] {
  const isShellCommand = file === SHELL && args.length === 3 && args[1] === "-c";
  if (isShellCommand) return ["-c", `${prelude}; ${args[2]}`, "sh"];
  return ["-c", `${prelude}; exec "$@"`, "obs", file, ...args.slice(1)];
}

/** Loading node:child_process and its streams takes longer than running a small program. */
function startWithBun(library: Libc, { args, options, input, outputs }: Start): Leader {
  const watcher = options.detached ? groupWatcher(library, SHELL) : undefined;
  const stdin = openInput(library, input);
  try {
    const child = Bun.spawn([SHELL, ...args], {
      ...options,
      stdio: [stdin.readEnd, ...outputs, watcher?.pipe ?? "ignore"],
    });
    const ended = Promise.all([child.exited, watcher?.launched]).then(([status]) =>
      typeof child.signalCode === "string" ? { signal: child.signalCode } : { status },
    );
    const release = (): void => {
      stdin.close();
      if (watcher) void child.exited.then(() => forgetGroup(child.pid));
    };
    return { pid: child.pid, ended, feed: stdin.feed, release };
  } catch (error) {
    stdin.close();
    throw error;
  } finally {
    closeSync(stdin.readEnd);
  }
}

function startPortably({ args, options, input, outputs }: Start): Leader {
  const { spawn } = process.getBuiltinModule("node:child_process");
  const child = spawn(SHELL, args, { ...options, stdio: ["pipe", ...outputs, "pipe"] });
  const ended = new Promise<Outcome>((resolve, reject) => {
    child.on("error", reject);
    child.on("exit", (status, signal) => resolve(signal ? { signal } : { status: status ?? 0 }));
  });
  // A program need not read its input.
  child.stdin?.on("error", () => {}).end(input);
  const lifeline = child.stdio[3]?.on("error", () => {});
  const release = (): void => {
    child.stdin?.destroy();
    lifeline?.destroy();
  };
  return { pid: child.pid, ended, feed() {}, release };
}

/** Reads no more than a pipe holds, so an endless writer cannot keep it here. */
function drain(descriptor: number, buffer: Buffer, take: (chunk: Uint8Array) => void): void {
  for (let total = 0; total < MOST_PIPE_BYTES; ) {
    let count = 0;
    try {
      count = readSync(descriptor, buffer, 0, buffer.length, null);
    } catch {
      // It is empty for now.
    }
    if (count === 0) return;
    take(buffer.subarray(0, count));
    total += count;
  }
}

function openInput(library: Libc, content: Uint8Array): { readEnd: number; feed(): void; close(): void } {
  const [readEnd, writeEnd] = nativePipe(library);
  library.fcntl(writeEnd, F_SETFL, constants.O_NONBLOCK);
  let sent = 0;
  let open = true;
  const close = (): void => {
    if (open) closeSync(writeEnd);
    open = false;
  };
  const feed = (): void => {
    try {
      while (open && sent < content.length) sent += writeSync(writeEnd, content, sent);
    } catch (error) {
      if (systemCode(error) === "EAGAIN") return;
    }
    close();
  };
  return { readEnd, feed, close };
}
