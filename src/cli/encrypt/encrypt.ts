import { EXIT } from "../../platform/error-codes.ts";
import { ObsError } from "../../platform/errors.ts";
import { LIMITS } from "../../platform/limits.ts";
import { isTerminal, print, STDIN } from "../../platform/stdio.ts";
import { parseReference } from "../../secrets/reference.ts";
import type { Invocation } from "../command.ts";
import { readStdin, withoutFinalNewline } from "../secrets/stdin.ts";

export async function run(invocation: Invocation): Promise<number> {
  // A bad path or config is reported before anyone types a secret.
  const { path, query, field } = parseReference(invocation.args[0] ?? "");
  if (query.size > 0 || field !== undefined) {
    throw new ObsError("secret_path_invalid", `the key ${path} takes no query or field when encrypting`, {
      hint: "Give the key's path alone.",
    });
  }
  const secrets = await (await invocation.session()).secrets();
  const raw = invocation.has("raw");
  const plaintext = await readPlaintext(raw);
  if (plaintext.length === 0 && !raw) {
    throw new ObsError("secret_value_invalid", "the value is empty, so nothing was encrypted", {
      hint: "Pipe the value to stdin, or type it on a terminal. To encrypt an empty value, add --raw.",
    });
  }
  const reference = await secrets.encrypt(path, plaintext);
  print(`${invocation.has("json") ? JSON.stringify({ path, reference }) : reference}\n`);
  return EXIT.ok;
}

async function readPlaintext(raw: boolean): Promise<Buffer> {
  if (isTerminal(STDIN)) return (await import("../secrets/prompt.ts")).promptHidden("Value to encrypt (hidden): ");
  const input = await readStdin(LIMITS.secretBytes + "\r\n".length);
  return raw ? input : withoutFinalNewline(input);
}
