import { isRecord } from "../../../platform/json.ts";
import { LIMITS } from "../../../platform/limits.ts";

export type Frame = Record<string, unknown> & { readonly type: string };

/** The stream cannot be trusted any further. The message never quotes it. */
export class ChannelError extends Error {}

const NEWLINE = 10;

/** Splits a stream into messages: one JSON object on each line, with a `type`. It holds one message at most. */
export class Decoder {
  readonly #limit: number;
  #pieces: Buffer[] = [];
  #size = 0;

  constructor(limit: number = LIMITS.hookMessageBytes) {
    this.#limit = limit;
  }

  /** Hands over each message that `chunk` completes. Throws `ChannelError` at the first bad one. */
  push(chunk: Buffer, take: (frame: Frame) => void): void {
    for (let start = 0; start < chunk.length; ) {
      const newline = chunk.indexOf(NEWLINE, start);
      const piece = chunk.subarray(start, newline < 0 ? chunk.length : newline);
      this.#size += piece.length;
      if (this.#size > this.#limit) throw new ChannelError("a message past the size limit");
      if (newline < 0) {
        this.#pieces.push(Buffer.from(piece));
        return;
      }
      const line = this.#pieces.length === 0 ? piece : Buffer.concat([...this.#pieces.splice(0), piece]);
      this.#size = 0;
      start = newline + 1;
      take(parse(line));
    }
  }
}

function parse(line: Buffer): Frame {
  let frame: unknown;
  try {
    frame = JSON.parse(line.toString());
  } catch {
    throw new ChannelError("a message that is not JSON");
  }
  if (!isRecord(frame) || typeof frame.type !== "string") throw new ChannelError("a message without a type");
  return frame as Frame;
}
