// Linux maps an executable faster if it entered the file cache in large pieces, as when it is installed or read whole,
// than if running it brought it in page by page. That is a fifth of a short run, so every tool gets the same state.
import { execFileSync } from "node:child_process";
import { closeSync, fsyncSync, openSync, statSync } from "node:fs";
import { isAbsolute } from "node:path";

/** "paged" is the state after a restart of the machine. */
export type CacheState = "whole" | "paged";

const LARGE_BYTES = 1e6;

function isLargeProgram(word: string): boolean {
  const stats = isAbsolute(word) ? statSync(word, { throwIfNoEntry: false }) : undefined;
  return stats?.isFile() === true && stats.size > LARGE_BYTES && (stats.mode & 0o111) !== 0;
}

/** Drops the programs among the words from the cache. With "paged", their next run brings them back. */
export function resetFileCache(words: readonly string[], state: CacheState): void {
  if (process.platform !== "linux") return;
  for (const program of [...new Set(words)].filter(isLargeProgram)) {
    // Pages that are not yet on disk cannot be dropped.
    const descriptor = openSync(program, "r");
    fsyncSync(descriptor);
    closeSync(descriptor);
    execFileSync("dd", [`if=${program}`, "iflag=nocache", "count=0"], { stdio: "ignore" });
    if (state === "whole") execFileSync("dd", [`if=${program}`, "of=/dev/null", "bs=1M"], { stdio: "ignore" });
  }
}
