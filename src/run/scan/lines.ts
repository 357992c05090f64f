import type { Matcher, Search } from "../redaction/matcher.ts";
import { lastAtMost } from "../redaction/sorted.ts";

const LF = 10;

/** A search that tells the line on which each match starts. Its memory does not grow with a line's length. */
export class LineSearch {
  readonly #search: Search;
  /** Where the lines start that a match can still start on. */
  #starts = [0];
  #firstLine = 1;
  #offset = 0;

  constructor(matcher: Matcher, report: (line: number, label: string) => void) {
    this.#search = matcher.search((start, _end, label) =>
      report(this.#firstLine + lastAtMost(this.#starts, start), label),
    );
  }

  push(chunk: Uint8Array): void {
    const passed = lastAtMost(this.#starts, this.#search.settled);
    const starts = this.#starts.slice(passed);
    const bytes = Buffer.from(chunk.buffer, chunk.byteOffset, chunk.length);
    for (let at = bytes.indexOf(LF); at >= 0; at = bytes.indexOf(LF, at + 1)) starts.push(this.#offset + at + 1);
    this.#starts = starts;
    this.#firstLine += passed;
    this.#offset += chunk.length;
    this.#search.push(chunk);
  }
}
