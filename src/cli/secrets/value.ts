import { ObsError } from "../../platform/errors.ts";
import { LIMITS } from "../../platform/limits.ts";
import { isTerminal, STDIN } from "../../platform/stdio.ts";
import { printable } from "../../platform/text.ts";
import { readStdin } from "../stdin.ts";

/** Reads from a hidden prompt on a terminal, else from stdin. */
export async function readValue(prompt: string, raw: boolean): Promise<Buffer> {
  if (isTerminal(STDIN)) {
    return (await import("../../platform/prompt.ts")).promptHidden(`${printable(prompt)} (hidden): `);
  }
  const input = await readStdin(LIMITS.secretBytes + "\r\n".length);
  return raw ? input : withoutFinalNewline(input);
}

/** In `failing-command | obs secrets set PATH`, nothing must not replace the secret. */
export function emptyValue(message: string): ObsError {
  return new ObsError("secret_value_invalid", message, {
    hint: "Pipe the value to stdin, or type it on a terminal. If it is meant to be empty, add --raw.",
  });
}

/** The path is not repeated, since what follows its = may be a password. */
export function valueInPath(): ObsError {
  return new ObsError("secret_value_invalid", "obs secrets set does not take NAME=VALUE, so nothing was stored", {
    hint: "Give the path alone, and type the value or pipe it to stdin. If = is part of the path, pipe the value.",
  });
}

/** No path ends in a slash, so one that does means what is in that folder. */
export function asPattern(text: string): string {
  return text.endsWith("/") ? `${text}*` : text;
}

/** Drops one LF or CRLF. */
function withoutFinalNewline(bytes: Buffer): Buffer {
  if (bytes.at(-1) !== 0x0a) return bytes;
  return bytes.subarray(0, bytes.at(-2) === 0x0d ? -2 : -1);
}
