import type { Readable } from "node:stream";
import { startGroup } from "../platform/process/group.ts";
import type { Outcome, Program } from "../platform/process/program.ts";

const MOST_OUTPUT_BYTES = 64 * 1024;
/** For a process that left the group with the hook's output still open. */
const DRAIN_MS = 200;

export interface RunOptions {
  /** Sent as one line of JSON on stdin. */
  readonly input: unknown;
  readonly timeoutMs: number;
  readonly signal?: AbortSignal | undefined;
}

/** As the hook wrote it: redact it before showing it. */
export interface Captured {
  readonly bytes: Buffer;
  /** There was more, so it may end inside a secret. */
  readonly truncated: boolean;
}

export interface HookRun {
  readonly outcome: Outcome | { readonly stopped: "timeout" | "aborted" };
  readonly stdout: Captured;
  readonly stderr: Captured;
}

/** A hook has finished when its own process exits. Whatever it left in its process group is then killed. */
export async function runHook(program: Program, { input, timeoutMs, signal }: RunOptions): Promise<HookRun> {
  signal?.throwIfAborted();
  const group = startGroup(program, `${JSON.stringify(input)}\n`);
  const [stdout, stderr] = [capture(group.stdout), capture(group.stderr)];
  const stop = Promise.withResolvers<HookRun["outcome"]>();
  const abort = (): void => stop.resolve({ stopped: "aborted" });
  const timer = setTimeout(() => stop.resolve({ stopped: "timeout" }), timeoutMs);
  signal?.addEventListener("abort", abort);
  const outcome = await Promise.race([group.ended, stop.promise]).finally(() => {
    clearTimeout(timer);
    signal?.removeEventListener("abort", abort);
    group.kill();
  });
  const [out, err] = await Promise.all([stdout(), stderr()]);
  return { outcome, stdout: out, stderr: err };
}

/** How a run failed, as the end of a sentence. Undefined if it succeeded. */
export function failureOf({ outcome }: HookRun, timeoutMs: number): string | undefined {
  if ("stopped" in outcome) return outcome.stopped === "timeout" ? `timed out after ${timeoutMs} ms` : "was stopped";
  if ("signal" in outcome) return `was killed by ${outcome.signal}`;
  return outcome.status === 0 ? undefined : `exited with status ${outcome.status}`;
}

/** Keeps the start and reads on, so that the hook never blocks. Gives a function that collects it. */
function capture(stream: Readable): () => Promise<Captured> {
  const chunks: Buffer[] = [];
  let size = 0;
  const whole = Promise.withResolvers<boolean>();
  stream.on("data", (chunk: Buffer) => {
    if (size < MOST_OUTPUT_BYTES) chunks.push(chunk.subarray(0, MOST_OUTPUT_BYTES - size));
    size += chunk.length;
  });
  stream.on("end", () => whole.resolve(true)).on("error", () => whole.resolve(false));
  return async () => {
    const timer = setTimeout(() => whole.resolve(false), DRAIN_MS);
    const ended = await whole.promise;
    clearTimeout(timer);
    stream.destroy();
    return { bytes: Buffer.concat(chunks), truncated: !ended || size > MOST_OUTPUT_BYTES };
  };
}
