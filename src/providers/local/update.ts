import { dirname, join } from "node:path";
import { ensureIdentities, findIdentities, keyCommand } from "../../platform/age/identity.ts";
import { makeFolder, readUnlessAbsent, statIfPresent, writeSafely } from "../../platform/files.ts";
import { withFolderLock } from "../../platform/folder-lock.ts";
import type { StoreContext } from "../contract.ts";
import { heldKeys, keyFor, wrapKey } from "./data-keys.ts";
import { formatStore, noLines, parseStore } from "./format.ts";
import { Keyring } from "./keyring.ts";
import { storePath } from "./location.ts";
import { userName } from "./names.ts";
import { linesOf, settle } from "./store.ts";

const ATTRIBUTES = "# Git keeps the lines of both branches, and obs works out which are current.\n*.enc merge=union\n";
const SHARED_FILE = 0o664;

/**
 * Locks, re-reads, lets `change` edit the keyring's store, and writes it once. It makes the store if there is none.
 * `beforeWrite` runs when nothing but the write can still fail, and stops the write by throwing.
 */
export async function updateStore<T>(
  context: StoreContext,
  change: (keyring: Keyring) => Promise<T>,
  beforeWrite?: (result: T) => Promise<void>,
): Promise<T> {
  const file = storePath(context);
  if (!statIfPresent(file)) {
    // Slow work that a first write needs is done before others have to wait for it.
    await ensureIdentities(context.variables, context.log);
    makeFolder(dirname(file), context.personalFile ? 0o700 : 0o775);
  } else if (keyCommand(context.variables)) {
    // The command may wait for a person.
    await findIdentities(context.variables);
  }
  return withFolderLock(dirname(file), context.log, async () => {
    const before = readUnlessAbsent(file);
    const keyring = before ? await Keyring.open(context, settle(parseStore(before, file))) : await newStore(context);
    const held = await heldKeys(keyring);
    if (held.length === 0) throw keyring.notShared(`the ${context.environment} secret store`);
    // A merge can bring back a key's line from before someone was removed.
    for (const key of held) await wrapKey(keyring, key);
    const result = await change(keyring);
    const after = Buffer.from(formatStore(linesOf(keyring.store)));
    await beforeWrite?.(result);
    const attributes = join(dirname(file), ".gitattributes");
    if (!before && !context.personalFile && !statIfPresent(attributes))
      writeSafely(attributes, ATTRIBUTES, SHARED_FILE);
    if (!before?.equals(after)) writeSafely(file, after, context.personalFile ? 0o600 : SHARED_FILE);
    return result;
  });
}

async function newStore(context: StoreContext): Promise<Keyring> {
  const identities = await ensureIdentities(context.variables, context.log);
  const [{ publicKey }] = identities;
  const founder = { name: userName(context.variables), publicKey, removed: false, at: new Date().toISOString() };
  const keyring = new Keyring(context, settle({ ...noLines(), people: [founder] }), identities);
  await keyFor(keyring, [publicKey]);
  return keyring;
}
