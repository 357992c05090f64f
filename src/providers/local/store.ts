import { readUnlessAbsent } from "../../platform/files.ts";
import type { StoreLocation } from "../contract.ts";
import { type KeyLine, type Person, parseStore, type SecretLine, type StoreLines } from "./format.ts";
import { storePath } from "./location.ts";

/** Describes what a store's lines add up to, once those that a merge brought back are set aside. It needs no key. */
export interface Store {
  readonly comments: string[];
  /** Holds the people by public key. */
  readonly people: Map<string, Person>;
  /** Holds the key lines by id. A merge can leave a key on several lines, each for other recipients. */
  readonly keys: Map<string, KeyLine[]>;
  readonly deleted: (readonly string[])[];
  /** Holds the secret lines by path. Lines with different ids are values that two branches gave it. */
  readonly secrets: Map<string, SecretLine[]>;
}

export function settle(lines: StoreLines): Store {
  const people = new Map<string, Person>();
  const oldestFirst = (a: Person, b: Person): number => Date.parse(a.at) - Date.parse(b.at) || +a.removed - +b.removed;
  for (const person of lines.people.toSorted(oldestFirst)) people.set(person.publicKey, person);
  for (const publicKey of lines.keys.flatMap((line) => line.to)) {
    if (people.has(publicKey)) continue;
    // Deleting someone's line by hand counts as removing them, so the list shows everyone who can read a new value.
    people.set(publicKey, {
      name: `unlisted-${tagOf(publicKey)}`,
      publicKey,
      removed: true,
      at: new Date(0).toISOString(),
    });
  }
  const outdated = new Set([...lines.deleted.flat(), ...lines.secrets.flatMap((line) => line.replaces)]);
  const current = lines.secrets.filter((line) => !outdated.has(line.id));
  return {
    comments: lines.comments,
    people,
    keys: Map.groupBy(lines.keys, (line) => line.id),
    deleted: lines.deleted,
    secrets: Map.groupBy(current, (line) => line.path),
  };
}

export function linesOf({ comments, people, keys, deleted, secrets }: Store): StoreLines {
  return {
    comments,
    people: [...people.values()],
    keys: [...keys.values()].flat(),
    deleted,
    secrets: [...secrets.values()].flat(),
  };
}

/** Returns undefined if there is no store. `read` is for a project that is not trusted. */
export function loadStore(
  location: StoreLocation,
  read: (file: string) => Uint8Array | undefined = readUnlessAbsent,
): Store | undefined {
  const file = storePath(location);
  const content = read(file);
  return content && settle(parseStore(content, file));
}

/** Returns the recipients who hold a data key, without parsing the secrets. A name that was only typed in holds none. */
export function loadReaders(location: StoreLocation): Person[] {
  const withoutSecrets = (file: string): Buffer | undefined => {
    const text = readUnlessAbsent(file)?.toString("latin1");
    return text === undefined ? undefined : Buffer.from(text.replace(/^secret [^\n]*/gm, ""), "latin1");
  };
  const store = loadStore(location, withoutSecrets);
  if (!store) return [];
  return recipientsOf(store).filter(({ publicKey }) =>
    [...store.keys.keys()].some((id) => holds(store, publicKey, id)),
  );
}

export function lastChange(lines: readonly SecretLine[]): Date {
  return new Date(Math.max(...lines.map((line) => Date.parse(line.changed))));
}

export function recipientsOf(store: Store): Person[] {
  return [...store.people.values()].filter((person) => !person.removed);
}

/** Returns a short form of a public key. It is the end, since keys of one kind start alike. */
export function tagOf(publicKey: string): string {
  return publicKey.slice(-10);
}

export function holds(store: Store, publicKey: string, keyId: string): boolean {
  return store.keys.get(keyId)?.some((line) => line.to.includes(publicKey)) ?? false;
}

/** Returns those who were removed, and hold or once held this data key. */
export function leaversWithKey(store: Store, keyId: string): Person[] {
  const tags = store.keys.get(keyId)?.flatMap((line) => [...line.exposed, ...line.to.map(tagOf)]) ?? [];
  return leaversAmong(store, tags);
}

/** Returns those who were removed, and could read one of these lines. */
export function leaversWithValue(store: Store, lines: readonly SecretLine[]): Person[] {
  const leavers = lines.flatMap((line) => [...leaversAmong(store, line.exposed), ...leaversWithKey(store, line.key)]);
  return [...new Set(leavers)];
}

function leaversAmong(store: Store, tags: readonly string[]): Person[] {
  return [...store.people.values()].filter((person) => person.removed && tags.includes(tagOf(person.publicKey)));
}

export function pathsClosedTo(store: Store, publicKey: string): string[] {
  const closed = (lines: SecretLine[]): boolean =>
    lines.some(({ id }) => !lines.some((line) => line.id === id && holds(store, publicKey, line.key)));
  return [...store.secrets].flatMap(([path, lines]) => (closed(lines) ? path : [])).sort();
}
