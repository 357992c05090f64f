import { readSync } from "node:fs";
import { ObsError } from "../platform/errors.ts";
import { CHAIN_START, cleanLine, type Link, linkOf } from "./record.ts";

export interface Tail {
  readonly last: Link;
  /** These bytes follow the last record's line, and are the remains of an interrupted write. */
  readonly torn: Buffer;
  readonly endsInNewline: boolean;
}

export const NEWLINE = 0x0a;
export const LONGEST_LINE = 16 * 1024 * 1024;
const FIRST_WINDOW = 4096;

/** Finds the last record by reading backwards, so the log's length does not matter. */
export function readTail(descriptor: number, size: number, file: string): Tail {
  for (let length = FIRST_WINDOW; length <= LONGEST_LINE; length *= 4) {
    const window = Buffer.alloc(Math.min(length, size));
    readSync(descriptor, window, 0, window.length, size - window.length);
    const tail = findTail(window, window.length === size, file);
    if (tail) return tail;
  }
  throw new ObsError("audit_broken", `${file} has no audit record in its last 16 MiB`, {
    hint: "Move the file aside to start a new log, or correct audit.path.",
  });
}

function findTail(window: Buffer, isWholeFile: boolean, file: string): Tail | undefined {
  const endsInNewline = window.length === 0 || window.at(-1) === NEWLINE;
  for (let end = window.length; end > 0; ) {
    const start = window.lastIndexOf(NEWLINE, end - 1) + 1;
    if (start === 0 && !isWholeFile) return undefined;
    const last = start < end ? linkOf(cleanLine(window.subarray(start, end)), file) : undefined;
    if (last) return { last, torn: window.subarray(end + 1), endsInNewline };
    end = start - 1;
  }
  return isWholeFile ? { last: CHAIN_START, torn: window, endsInNewline } : undefined;
}
