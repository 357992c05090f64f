import { readIfPresent, unreadable } from "./files.ts";
import { decodeTextFile } from "./text.ts";

/** For a file that a setting names, so its absence is an error. */
export function readText(path: string): string {
  const bytes = readIfPresent(path);
  if (!bytes) throw unreadable(path, { code: "ENOENT" });
  return decodeTextFile(bytes, path);
}
