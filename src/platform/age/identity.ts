import { dirname, join, resolve } from "node:path";
import type { Variables } from "../environment.ts";
import { ObsError } from "../errors.ts";
import { readIfPresent, readUnlessAbsent, writeSafely } from "../files.ts";
import { userFolder } from "../folders.ts";
import type { Logger } from "../log.ts";
import { decodeTextFile } from "../text.ts";
import { ageDecrypt, ageEncrypt, type Identity, parseIdentity, parseSshIdentity } from "./messages.ts";

/** All of them decrypt. The first is the one that the user is known by. */
export type Identities = readonly [Identity, ...Identity[]];

const KEY_HINT =
  "It must hold a key from age-keygen, which starts with AGE-SECRET-KEY-, or from ssh-keygen -t ed25519, with no passphrase.";
const SSH_KEY = /-----BEGIN OPENSSH PRIVATE KEY-----([^-]*)-----END OPENSSH PRIVATE KEY-----/g;

export interface KeyText {
  readonly content: Uint8Array;
  /** Holds the name of a variable, or the absolute path of a file. */
  readonly source: string;
}

/** Returns undefined if the user keeps no key there. */
type KeyPlace = (variables: Variables) => KeyText | undefined | Promise<KeyText | undefined>;

/** The first place that has a key is the only one used. */
const KEY_PLACES: readonly KeyPlace[] = [inVariable, inChosenFile, fromCommand, inUserFolder];

export function looksLikeSecretKey(text: string): boolean {
  return /AGE-SECRET-KEY-|PRIVATE KEY-----/i.test(text);
}

function identityPath(variables: Variables): string | undefined {
  const folder = userFolder(variables);
  return folder && join(folder, "identity.txt");
}

function inVariable({ OBSIDIAN_AGE_KEY: text }: Variables): KeyText | undefined {
  return text ? { content: Buffer.from(text), source: "OBSIDIAN_AGE_KEY" } : undefined;
}

function inChosenFile({ OBSIDIAN_AGE_KEY_FILE: chosen }: Variables): KeyText | undefined {
  if (!chosen) return undefined;
  refuseKeyIn("OBSIDIAN_AGE_KEY_FILE", looksLikeSecretKey(chosen), "the path of a file");
  const source = resolve(chosen);
  const content = readIfPresent(source);
  if (content) return { content, source };
  throw new ObsError("key_missing", `OBSIDIAN_AGE_KEY_FILE names ${source}, which does not exist`, {
    hint: "Correct the path, or unset the variable to use your own key.",
  });
}

/** Returns the command that prints the user's key, if there is one. An empty variable sets the file aside. */
export function keyCommand(variables: Variables): { readonly command: string; readonly source: string } | undefined {
  const given = variables.OBSIDIAN_AGE_KEY_CMD;
  if (given !== undefined) return given ? { command: given, source: "OBSIDIAN_AGE_KEY_CMD" } : undefined;
  const folder = userFolder(variables);
  const source = folder && join(folder, "identity.sh");
  const content = source && readUnlessAbsent(source);
  return content ? { command: decodeTextFile(content, source).replaceAll("\r\n", "\n"), source } : undefined;
}

async function fromCommand(variables: Variables): Promise<KeyText | undefined> {
  const found = keyCommand(variables);
  if (!found) return undefined;
  const { command, source } = found;
  // The shell would repeat the key in its complaint.
  refuseKeyIn(source, /^\s*(?:AGE-SECRET-KEY-|-----BEGIN)/im.test(command), "a command");
  return { content: await (await import("./key-command.ts")).keyFromCommand(command, source, variables), source };
}

function inUserFolder(variables: Variables): KeyText | undefined {
  const source = identityPath(variables);
  const content = source && readUnlessAbsent(source);
  return content ? { content, source } : undefined;
}

function refuseKeyIn(name: string, holdsKey: boolean, expected: string): void {
  if (!holdsKey) return;
  throw new ObsError("key_invalid", `${name} holds a key, not ${expected}`, {
    hint: "Put the key in OBSIDIAN_AGE_KEY instead.",
  });
}

export async function findKeyText(variables: Variables): Promise<KeyText | undefined> {
  for (const place of KEY_PLACES) {
    const found = await place(variables);
    if (found) return found;
  }
  return undefined;
}

/** Returns undefined when the user has no key yet. */
export async function findIdentities(variables: Variables): Promise<Identities | undefined> {
  const found = await findKeyText(variables);
  return found && parseIdentities(found.content, found.source);
}

async function parseIdentities(content: Uint8Array, source: string): Promise<Identities> {
  const invalid = (message: string, line?: number): ObsError =>
    new ObsError("key_invalid", message, { place: { source, line }, hint: KEY_HINT });
  let text: string;
  try {
    text = decodeTextFile(content, source);
  } catch {
    throw invalid("the key file is not text");
  }
  // An SSH key becomes one word, and the lines after it keep their numbers.
  const joined = (_: string, body: string): string => ` ssh:${body.replace(/\s/g, "")} ${body.replace(/[^\n]/g, "")}`;
  const identities: Identity[] = [];
  for (const [index, line] of text.replace(SSH_KEY, joined).split("\n").entries()) {
    if (/^\s*(?:ssh-|age1)/.test(line)) throw invalid("this is a public key, not a secret one", index + 1);
    // An unquoted $(cat FILE) puts a whole key file on one line, so a key counts even after a comment there.
    const isWholeFile = /^\s*# created: .* AGE-SECRET-KEY-/.test(line);
    const keys = isWholeFile ? line.match(/AGE-SECRET-KEY-\S+/g) : line.replace(/#.*/, "").match(/[^\s,]+/g);
    for (const word of keys ?? []) {
      const identity = word.startsWith("ssh:") ? await parseSshIdentity(word.slice(4)) : await parseIdentity(word);
      if (typeof identity !== "object") throw invalid(identity ?? "this is not a whole age secret key", index + 1);
      identities.push(identity);
    }
  }
  const [first, ...others] = identities;
  if (!first) throw invalid("there is no age secret key here");
  return [first, ...others];
}

/** Makes the user's key if there is none. */
export async function ensureIdentities(variables: Variables, log: Logger): Promise<Identities> {
  const found = await findIdentities(variables);
  if (found) return found;
  const path = identityPath(variables);
  if (!path) {
    throw new ObsError("key_missing", "you have no key, and no home folder to keep a new one in", {
      hint: "Set OBSIDIAN_AGE_KEY or OBSIDIAN_AGE_KEY_FILE to a key from age-keygen, or set HOME.",
    });
  }
  const { withFolderLock } = await import("../folder-lock.ts");
  return withFolderLock(dirname(path), log, async () => (await findIdentities(variables)) ?? createIdentity(path, log));
}

async function createIdentity(path: string, log: Logger): Promise<Identities> {
  const secretKey = await (await import("age-encryption")).generateX25519Identity();
  const identities = await parseIdentities(Buffer.from(secretKey), path);
  writeSafely(path, `# created: ${new Date().toISOString()}\n# public key: ${identities[0].publicKey}\n${secretKey}\n`);
  log.info(`made your key, ${path}. Back it up: your secrets cannot be read without it.`);
  return identities;
}

/** Returns an age message that only the user can open. Makes the user's key if there is none. */
export async function encryptToMyKey(content: Uint8Array, variables: Variables, log: Logger): Promise<Uint8Array> {
  const [me] = await ensureIdentities(variables, log);
  return ageEncrypt(content, [me.publicKey]);
}

/** `source` names the message, such as its file, in errors. */
export async function decryptWithMyKey(message: Uint8Array, variables: Variables, source: string): Promise<Uint8Array> {
  const hint = "Restore the key that it was written with, or name that key in OBSIDIAN_AGE_KEY_FILE.";
  const identities = await findIdentities(variables);
  if (!identities) throw new ObsError("key_missing", `you have no key to decrypt ${source} with`, { hint });
  const content = await ageDecrypt(message, identities);
  if (content) return content;
  throw new ObsError("key_invalid", `${source} was encrypted to another key, or is damaged`, { hint });
}
