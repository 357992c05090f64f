import type { Caller } from "../../core/caller.ts";
import { warnOfBreaches } from "../../core/grant/foresight.ts";
import { EXIT } from "../../platform/error-codes.ts";
import { isTerminal, print, STDIN, STDOUT } from "../../platform/stdio.ts";
import { keyReference, writableReference } from "../../secrets/reference.ts";
import type { Invocation } from "../command.ts";
import { offeringRecipients } from "../recipients/offer.ts";
import { personalSecrets, warnIfOutranked } from "./personal.ts";
import { type Touched, touchedBy } from "./touched.ts";
import { asPattern, emptyValue, readValue, valueInPath } from "./value.ts";

export async function set(invocation: Invocation): Promise<number> {
  const [path = ""] = invocation.args;
  // A bad path or config is reported before anyone types a secret.
  writableReference(path, "write");
  const caller = await invocation.caller();
  const personal = invocation.has("personal") ? await personalSecrets(caller, "write", path) : undefined;
  await caller.secrets();
  const raw = invocation.has("raw");
  const mayHoldValue = /^[^=]+=./.test(path);
  if (mayHoldValue && isTerminal(STDIN)) throw valueInPath();
  const value = await readValue(`Value for ${path}`, raw);
  if (mayHoldValue && value.length === 0 && !raw) throw valueInPath();
  if (value.length === 0 && !raw) throw emptyValue(`the value for ${path} is empty, so nothing was stored`);
  const touched = await touchedBy(caller, path, { isPersonal: personal !== undefined });
  const report = (): void => reportChange(invocation, touched, path, "stored");
  if (personal) await personal.set(path, value).then(report);
  else await storeValue(invocation, caller, path, value, report);
  await warnOfBreaches(caller, path, value);
  return EXIT.ok;
}

/** Stores a shared value. `report` says so, before any warning or question that follows from it. */
export function storeValue(
  invocation: Invocation,
  caller: Caller,
  path: string,
  value: Uint8Array,
  report: () => void,
): Promise<void> {
  return offeringRecipients(invocation, caller, async () => {
    await (await caller.secrets()).set(path, value);
    report();
    await warnIfOutranked(caller, path);
  });
}

export async function remove(invocation: Invocation): Promise<number> {
  const [path = ""] = invocation.args;
  const caller = await invocation.caller();
  const secrets = await (invocation.has("personal") ? personalSecrets(caller, "delete", path) : caller.secrets());
  try {
    await secrets.delete(path);
    reportChange(
      invocation,
      await touchedBy(caller, path, { isPersonal: invocation.has("personal") }),
      path,
      "deleted",
    );
  } finally {
    if (!invocation.has("personal")) await warnIfOutranked(caller, path);
  }
  return EXIT.ok;
}

function reportChange(
  { has, log }: Invocation,
  { names, fields }: Touched,
  path: string,
  done: "stored" | "deleted",
): void {
  const personal = has("personal") || undefined;
  if (has("json")) print(`${JSON.stringify({ path, ...fields, [done]: true, personal })}\n`);
  else log.info(`${done} ${personal ? "your personal value of " : ""}${path} (${names})`);
}

export async function list({ args: [given = "*"], has, log, caller }: Invocation): Promise<number> {
  const pattern = asPattern(given);
  const secrets = await (await caller()).effectiveSecrets();
  const personal = new Set(await secrets.personalPaths(pattern));
  const paths = has("personal") ? [...personal] : await secrets.list(pattern);
  // Scripts read the paths, so only a terminal gets a mark beside one.
  const isMarked = isTerminal(STDOUT) && !has("json");
  const line = (path: string): string => `${path}${isMarked && personal.has(path) ? "  (personal)" : ""}\n`;
  print(has("json") ? `${JSON.stringify(paths)}\n` : paths.map(line).join(""));
  if (paths.length === 0 && !/[*/]$/.test(pattern) && !has("json"))
    log.info("no path matches. To list the secrets under a prefix, end it with /");
  if (!isMarked && !has("personal") && personal.size > 0)
    log.info(`you have a personal value for: ${[...personal].join(", ")}`);
  return EXIT.ok;
}

export async function exists(invocation: Invocation): Promise<number> {
  const [path = ""] = invocation.args;
  const secrets = await (await invocation.caller()).effectiveSecrets();
  const exists = await secrets.exists(path);
  if (invocation.has("json")) print(`${JSON.stringify({ path, exists })}\n`);
  else if (isTerminal(STDOUT)) invocation.log.info(`${path} ${exists ? "exists" : "does not exist"}`);
  return exists ? EXIT.ok : EXIT.failure;
}

export async function encrypt(invocation: Invocation): Promise<number> {
  // A bad path or config is reported before anyone types a secret.
  const { path } = keyReference(invocation.args[0] ?? "");
  const secrets = await (await invocation.caller()).secrets();
  const raw = invocation.has("raw");
  const plaintext = await readValue("Value to encrypt", raw);
  if (plaintext.length === 0 && !raw) throw emptyValue("the value is empty, so nothing was encrypted");
  const reference = await secrets.encrypt(path, plaintext);
  print(`${invocation.has("json") ? JSON.stringify({ path, reference }) : reference}\n`);
  return EXIT.ok;
}
