import { EXIT } from "../../platform/error-codes.ts";
import { ObsError } from "../../platform/errors.ts";
import { LIMITS } from "../../platform/limits.ts";
import { isTerminal, print, STDIN } from "../../platform/stdio.ts";
import { printable } from "../../platform/text.ts";
import { writableReference } from "../../secrets/reference.ts";
import type { Invocation } from "../command.ts";
import { readStdin, withoutFinalNewline } from "./stdin.ts";

export async function run(invocation: Invocation): Promise<number> {
  const [path = ""] = invocation.args;
  // A bad path or config is reported before anyone types a secret.
  writableReference(path, "write");
  const session = await invocation.session();
  const secrets = await session.secrets();
  await secrets.set(path, await readValue(path, invocation.has("raw")));
  if (invocation.has("json")) print(`${JSON.stringify({ path, environment: session.environment, stored: true })}\n`);
  else invocation.log.info(`stored ${path} (${session.environment})`);
  return EXIT.ok;
}

async function readValue(path: string, raw: boolean): Promise<Uint8Array> {
  let value: Buffer;
  if (isTerminal(STDIN)) {
    value = await (await import("./prompt.ts")).promptHidden(`Value for ${printable(path)} (hidden): `);
  } else {
    const input = await readStdin(LIMITS.secretBytes + "\r\n".length);
    value = raw ? input : withoutFinalNewline(input);
  }
  if (value.length > 0 || raw) return value;
  // In `failing-command | obs secrets set PATH`, nothing must not replace the secret.
  throw new ObsError("secret_value_invalid", `the value for ${path} is empty, so nothing was stored`, {
    hint: "Pipe the value to stdin, or type it on a terminal. To store an empty value, add --raw.",
  });
}
