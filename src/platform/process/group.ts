import { spawn } from "node:child_process";
import { closeSync, constants, readSync, writeSync } from "node:fs";
import { systemCode } from "../errors.ts";
import { libc } from "./libc.ts";
import { MOST_PIPE_BYTES, nativePipe, openPipe } from "./pipe.ts";
import type { Outcome, Program } from "./program.ts";

// A watcher in the group waits on descriptor 3, whose other end only obs holds, and kills the group when that closes.
// It is there before the program starts, so obs can die at any moment. Forking twice hides it from the program's `wait`.
const WATCHED = `( (trap '' HUP INT TERM; read -r _ <&3; kill -s KILL 0) <&- >&- 2>&- & ); exec "$@" 3<&-`;

const F_SETFL = 4;
/** Only a program that fills a pipe ever waits for this. */
const PUMP_MS = 5;
const CHUNK_BYTES = 16 * 1024;

export interface GroupStreams {
  readonly input: Uint8Array;
  /** The chunk is valid only during the call. */
  stdout(chunk: Uint8Array): void;
  stderr(chunk: Uint8Array): void;
}

export interface Group {
  /** When the program's own process exits. Rejects with the system's error if no shell could be started. */
  readonly ended: Promise<Outcome>;
  /** Kills every member, and passes on what they had written. Call it exactly once. */
  close(): void;
}

/**
 * Starts a program in a process group of its own, which cannot outlive obs. `args[0]` is not passed on.
 * Its streams are real pipes, since scripts reopen /dev/stdin and /dev/stderr, which the runtime's sockets refuse.
 */
export function startGroup({ file, args, environment, cwd }: Program, streams: GroupStreams): Group {
  const [out, err, input] = [openPipe(), openPipe(), openInput(streams.input)];
  const release = (): void => {
    input?.close();
    closeSync(out.readEnd);
    closeSync(err.readEnd);
  };
  let child: ReturnType<typeof spawn>;
  try {
    child = spawn("/bin/sh", ["-c", WATCHED, "obs", file, ...args.slice(1)], {
      cwd,
      env: Object.fromEntries(environment),
      detached: true,
      stdio: [input?.readEnd ?? "pipe", out.writeEnd, err.writeEnd, "pipe"],
    });
  } catch (error) {
    release();
    throw error;
  } finally {
    for (const end of [input?.readEnd, out.writeEnd, err.writeEnd]) if (end !== undefined) closeSync(end);
  }
  const ended = new Promise<Outcome>((resolve, reject) => {
    child.on("error", reject);
    child.on("exit", (status, signal) => resolve(signal ? { signal } : { status: status ?? 0 }));
  });
  // A program need not read its input.
  child.stdin?.on("error", () => {}).end(streams.input);
  const lifeline = child.stdio[3]?.on("error", () => {});
  const buffer = Buffer.allocUnsafe(CHUNK_BYTES);
  const pump = (): void => {
    input?.feed();
    drain(out.readEnd, buffer, streams.stdout);
    drain(err.readEnd, buffer, streams.stderr);
  };
  input?.feed();
  const timer = setInterval(pump, PUMP_MS);
  const close = (): void => {
    clearInterval(timer);
    try {
      // The watcher has kept the group's number from being reused.
      if (child.pid) process.kill(-child.pid, "SIGKILL");
    } catch {
      // The group has killed itself.
    }
    pump();
    release();
    child.stdin?.destroy();
    lifeline?.destroy();
  };
  return { ended, close };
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

/** Undefined where the runtime's own pipe must do. */
function openInput(content: Uint8Array): { readEnd: number; feed(): void; close(): void } | undefined {
  const library = libc();
  if (!library) return undefined;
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
