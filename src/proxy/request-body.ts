import type { IncomingMessage } from "node:http";
import { within } from "../platform/time.ts";
import { misplaced } from "./placeholders.ts";
import type { Rule } from "./rules.ts";

/** So much is checked before the request is sent, so that a refused one does not reach the host at all. */
const READ_AHEAD_BYTES = 1024 * 1024;
/** A body of no stated length may be a stream that waits for the reply. */
const STREAM_PAUSE_MS = 50;

/** Reads a request's body, and throws at a placeholder in it. No part of a placeholder is passed on. */
export class RequestBody {
  readonly #request: IncomingMessage;
  readonly #chunks: AsyncIterator<Buffer>;
  readonly #ahead: Buffer[] = [];
  #next: Promise<IteratorResult<Buffer>> | undefined;

  constructor(request: IncomingMessage, rules: readonly Rule[]) {
    this.#request = request;
    this.#chunks = checked(request, rules);
  }

  static isIn({ headers }: IncomingMessage): boolean {
    return headers["transfer-encoding"] !== undefined || Number(headers["content-length"] ?? 0) > 0;
  }

  async readAhead(): Promise<void> {
    const isStream = this.#request.headers["content-length"] === undefined;
    for (let size = 0; size < READ_AHEAD_BYTES; ) {
      this.#next = this.#chunks.next();
      const result = await (isStream ? within(STREAM_PAUSE_MS, this.#next) : this.#next);
      if (!result || result.done) return;
      this.#next = undefined;
      this.#ahead.push(result.value);
      size += result.value.length;
    }
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Buffer> {
    yield* this.#ahead.splice(0);
    for (let result = await (this.#next ?? this.#chunks.next()); !result.done; result = await this.#chunks.next()) {
      yield result.value;
    }
  }
}

async function* checked(request: IncomingMessage, rules: readonly Rule[]): AsyncGenerator<Buffer> {
  let held: Buffer = Buffer.alloc(0);
  // The connection must stay open for the refusal.
  for await (const chunk of request.iterator({ destroyOnReturn: false })) {
    const bytes: Buffer = held.length > 0 ? Buffer.concat([held, chunk]) : chunk;
    const found = rules.find(({ placeholder }) => bytes.includes(placeholder));
    if (found) throw misplaced(found, "the body");
    const end = bytes.length - Math.max(0, ...rules.map(({ placeholder }) => overlap(bytes, placeholder)));
    held = bytes.subarray(end);
    if (end > 0) yield bytes.subarray(0, end);
  }
  if (held.length > 0) yield held;
}

/** Returns the length of the longest end of `bytes` that could begin the placeholder. */
function overlap(bytes: Buffer, placeholder: string): number {
  let end = bytes.toString("latin1", Math.max(0, bytes.length - placeholder.length));
  while (!placeholder.startsWith(end)) end = end.slice(1);
  return end.length;
}
