import { ObsError } from "../../platform/errors.ts";
import { readUnlessAbsent, statIfPresent } from "../../platform/files.ts";
import type { Locator, Provider, StoreContext, StoredSecret } from "../contract.ts";
import { parseStore } from "./format.ts";
import { Keyring } from "./keyring.ts";
import { notFound, storePath } from "./location.ts";
import { lastChange, loadStore, type Store, settle } from "./store.ts";

interface Snapshot {
  readonly content: Buffer;
  readonly store: Store;
  keyring?: Promise<Keyring> | undefined;
}

export function createLocal(context: StoreContext): Provider {
  let last: Snapshot | undefined;

  /** The file is read every time, so a long-lived process sees a write or a pull. Only the work on it is reused. */
  function snapshot(): Snapshot | undefined {
    const file = storePath(context);
    const content = readUnlessAbsent(file);
    if (!content) return undefined;
    if (!last?.content.equals(content)) last = { content, store: settle(parseStore(content, file)) };
    return last;
  }

  async function readFrom(current: Snapshot | undefined, { path, query }: Locator): Promise<StoredSecret> {
    const [parameter] = query.keys();
    if (parameter !== undefined) {
      throw new ObsError("secret_path_invalid", `the local store does not take ?${parameter} on ${path}`, {
        hint: "Leave it out. The store holds one value for each path; earlier ones are in git.",
      });
    }
    const lines = current?.store.secrets.get(path);
    if (!current || !lines) throw notFound(context, path);
    current.keyring ??= Keyring.open(context, current.store).catch((error: unknown) => {
      // The user may have the right key by the next read.
      current.keyring = undefined;
      throw error;
    });
    return { value: await (await current.keyring).value(path, lines) };
  }

  return {
    read: async (locator) => readFrom(snapshot(), locator),
    async readMany(locators) {
      const current = snapshot();
      return Promise.allSettled(locators.map((locator) => readFrom(current, locator)));
    },
    async changedAt(path) {
      const lines = snapshot()?.store.secrets.get(path);
      if (!lines) throw notFound(context, path);
      return lastChange(lines);
    },
    revision() {
      const stats = statIfPresent(storePath(context));
      return `${stats?.ino} ${stats?.size} ${stats?.mtimeMs} ${stats?.ctimeMs}`;
    },
    list: async (prefix) => [...(snapshot()?.store.secrets.keys() ?? [])].filter((path) => path.startsWith(prefix)),
    write: async (path, value, beforeCommit) =>
      (await import("./write.ts")).writeSecrets(context, new Map([[path, value]]), beforeCommit),
    writeMany: async (values, beforeCommit) => (await import("./write.ts")).writeSecrets(context, values, beforeCommit),
    remove: async (path, beforeCommit) =>
      (await import("./write.ts")).deleteSecrets(context, new Map([[path, undefined]]), beforeCommit),
    removeMany: async (paths, beforeCommit) => (await import("./write.ts")).deleteSecrets(context, paths, beforeCommit),
    async checkWritable() {
      const store = loadStore(context);
      if (store) await Keyring.open(context, store);
    },
  };
}
