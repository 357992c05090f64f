import { refuseValue, requirePlainName, requireText } from "./refusal.ts";

/** Docker reads lines into a buffer of 64 KiB, which must hold the newline too. */
const LONGEST_LINE = 64 * 1024 - 1;

/** For `docker run --env-file`, which takes the rest of the line as it stands and knows no quotes. */
export function dockerAssignment(name: string, value: string): string {
  requirePlainName(name, "docker");
  requireText(name, value, "docker");
  if (/\n|\r$/.test(value)) refuseValue(name, "docker", "it holds a line break");
  const line = `${name}=${value}`;
  if (Buffer.byteLength(line) > LONGEST_LINE) refuseValue(name, "docker", "a line must be under 64 KiB");
  return line;
}
