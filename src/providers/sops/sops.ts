import { mkdtempSync, readFileSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { basename, join } from "node:path";
import { ObsError } from "../../platform/errors.ts";
import { statIfPresent, writeSafely } from "../../platform/files.ts";
import { isRecord, jsonText, parseExactJson } from "../../platform/json.ts";
import { quoteForShell } from "../../platform/secret-paths.ts";
import { decodeTextFile } from "../../platform/text.ts";
import type { Locator, Provider, ProviderContext, StoredSecret } from "../contract.ts";
import { notFound, plainPath, requiredFile, storableText, unstorable } from "../kit/entries.ts";
import { VendorProgram } from "../kit/program.ts";
import { fileRevision, onlyEntry, SharedLoad, withStoreLock } from "../kit/whole-store.ts";
import type { SopsSettings } from "./descriptor.ts";
import { sopsFailure } from "./failure.ts";

interface Leaf {
  readonly keys: readonly string[];
  readonly text: string;
}

/** Holds the values by path. A key with a slash in it can share its path with nested keys. */
type Leaves = ReadonlyMap<string, readonly Leaf[]>;

const INSTALL = "Run brew install sops, or see https://getsops.io.";

export class Sops implements Provider {
  readonly #settings: SopsSettings;
  readonly #context: ProviderContext;
  readonly #program: VendorProgram;
  readonly #file: string;
  readonly #leaves: SharedLoad<Leaves>;
  /** The last load could open the file only as UTF-8 with plain line ends. */
  #needsTidying = false;

  constructor(settings: SopsSettings, context: ProviderContext) {
    this.#settings = settings;
    this.#context = context;
    this.#program = new VendorProgram({ program: settings.program ?? "sops", install: INSTALL }, context);
    this.#file = requiredFile(settings.file, context);
    this.#leaves = new SharedLoad(
      () => this.#load(),
      () => this.revision(),
    );
  }

  async read(locator: Locator): Promise<StoredSecret> {
    const path = plainPath(locator, this.#context);
    const leaf = leafAt(await this.#leaves.get(), path);
    if (leaf) return { value: Buffer.from(leaf.text) };
    throw notFound(this.#context, path);
  }

  async list(): Promise<string[]> {
    return [...(await this.#leaves.get()).keys()];
  }

  async write(path: string, value: Uint8Array): Promise<void> {
    const text = storableText(value, path, "a sops file holds UTF-8 text");
    await this.#change(path, text, (leaves) => {
      const keys = leafAt(leaves, path)?.keys ?? path.split("/");
      const above = [...leaves.keys()].find((other) => path.startsWith(`${other}/`));
      if (above === undefined) return keys;
      throw new ObsError("secret_path_invalid", `${path} would replace the value at ${above}`, {
        hint: `Choose another path, or delete ${above} first.`,
      });
    });
  }

  remove(path: string): Promise<void> {
    return this.#change(path, undefined, (leaves) => {
      const leaf = leafAt(leaves, path);
      if (leaf) return leaf.keys;
      throw notFound(this.#context, path);
    });
  }

  revision(): string {
    return fileRevision(this.#file);
  }

  async check(): Promise<void> {
    await this.#leaves.get();
  }

  /** sops rewrites a file in place, and not every format keeps every value. So it changes a copy, which is checked. */
  #change(path: string, text: string | undefined, keysOf: (leaves: Leaves) => readonly string[]): Promise<void> {
    return withStoreLock(realpathSync(this.#existingFile()), this.#context, async () => {
      const saved = readFileSync(this.#file);
      const before = await this.#leaves.get();
      const original = (this.#needsTidying && tidied(saved, this.#file)) || saved;
      const index = indexOf(keysOf(before), path);
      if (before.get(path)?.[0]?.text === text) return;
      await this.#withCopy(original, async (copy) => {
        const { format } = this.#settings;
        const verb = text === undefined ? ["unset"] : ["set", "--value-stdin"];
        await this.#run([...verb, ...(format ? ["--output-type", format] : [])], [copy, index], JSON.stringify(text));
        const after = await this.#decrypt(copy);
        if (after.get(path)?.[0]?.text !== text) throw unstorable(path, "the file's format would not keep it exactly");
        const changed = readFileSync(copy);
        if (text && !gainedCiphertext(String(original), String(changed))) throw leftInPlainText(path);
        writeSafely(this.#file, changed);
      }).finally(() => this.#leaves.forget());
    });
  }

  /** The copy is still encrypted, and keeps the name that tells sops its format. */
  async #withCopy<T>(content: Uint8Array, use: (copy: string) => Promise<T>): Promise<T> {
    const folder = mkdtempSync(join(process.getBuiltinModule("node:os").tmpdir(), "obs-sops-"));
    try {
      const copy = join(folder, basename(this.#file));
      writeFileSync(copy, content);
      return await use(copy);
    } finally {
      rmSync(folder, { recursive: true, force: true });
    }
  }

  /** sops refuses what Windows makes of its file. The file is tried as it is first, since its MAC may cover a CR. */
  async #load(): Promise<Leaves> {
    const file = this.#existingFile();
    this.#needsTidying = false;
    const leaves = await this.#decrypt(file).catch((error) => {
      const tidy = error instanceof ObsError && error.code === "provider_rejected" && tidied(readFileSync(file), file);
      if (!tidy) throw error;
      this.#needsTidying = true;
      return this.#withCopy(tidy, (copy) => this.#decrypt(copy));
    });
    const texts = [...leaves.values()].flat().map(({ text }) => text);
    if (
      [...leaves.keys()][0]?.startsWith("\uFEFF") ||
      (texts.length > 1 && texts.every((text) => text.endsWith("\r")))
    ) {
      this.#context.log.warn(
        `${file} was encrypted with a byte order mark or CRLF, which sops keeps in its keys and values`,
      );
    }
    return leaves;
  }

  #existingFile(): string {
    if (statIfPresent(this.#file)?.isFile()) return this.#file;
    throw new ObsError("provider_rejected", `the provider ${this.#context.name} finds no file ${this.#file}`, {
      hint: `Correct its file, or create it: sops edit ${quoteForShell(this.#file)}`,
    });
  }

  async #decrypt(file: string): Promise<Leaves> {
    const tree = parseExactJson(String(await this.#run(["decrypt", "--output-type", "json"], [file])));
    if (isRecord(tree)) return Map.groupBy(leavesOf(tree, []), ({ keys }) => keys.join("/"));
    throw new ObsError("provider_rejected", `${this.#file} does not hold one map of keys`, {
      hint: "Keep one document in the file, with keys at its top.",
    });
  }

  async #run(command: readonly string[], operands: readonly string[], input?: string): Promise<Buffer> {
    const { format, auth } = this.#settings;
    const variables = auth?.ageKey === undefined ? {} : { SOPS_AGE_KEY: auth.ageKey };
    const args = [...command, ...(format ? ["--input-type", format] : []), ...operands];
    const result = await this.#program.run(args, { input, variables });
    if (result.status === 0) return result.stdout;
    throw sopsFailure(this.#program, result, this.#file);
  }
}

/** Returns the file as UTF-8 with plain line ends, unless it is that already. It throws for an unknown encoding. */
function tidied(saved: Buffer, file: string): Buffer | undefined {
  const tidy = Buffer.from(decodeTextFile(saved, file));
  return tidy.equals(saved) ? undefined : tidy;
}

function leavesOf(value: unknown, keys: readonly string[]): Leaf[] {
  if (isRecord(value)) return Object.entries(value).flatMap(([key, child]) => leavesOf(child, [...keys, key]));
  return value === null ? [] : [{ keys, text: jsonText(value) }];
}

/** A map is never read whole, since that would pass by the access rules of the keys in it. */
function leafAt(leaves: Leaves, path: string): Leaf | undefined {
  const leaf = onlyEntry(leaves.get(path), path, "Rename the key that has a slash in its name.");
  if (leaf || ![...leaves.keys()].some((other) => other.startsWith(`${path}/`))) return leaf;
  throw new ObsError("secret_path_invalid", `${path} is a map of keys, not a value`, {
    hint: `Name one of them, as in ${path}/KEY.`,
  });
}

/** Returns sops's notation for a key, which has no escapes. */
function indexOf(keys: readonly string[], path: string): string {
  if (keys[0] !== "sops" && !/[[\]"']/.test(path)) return keys.map((key) => `["${key}"]`).join("");
  throw new ObsError("secret_path_invalid", `sops cannot change ${path}`, {
    hint: "Use a path without brackets or quotes, and not under the key sops.",
  });
}

/** Unchanged values keep their ciphertext, and the file's MAC always gets a new one. */
function gainedCiphertext(before: string, after: string): boolean {
  const ciphertexts = (text: string): string[] => text.match(/ENC\[AES256_GCM,[^\]]*\]/g) ?? [];
  const known = new Set(ciphertexts(before));
  return ciphertexts(after).filter((each) => !known.has(each)).length > 1;
}

function leftInPlainText(path: string): ObsError {
  return new ObsError("provider_rejected", `the file's rules would leave ${path} unencrypted, so it was not stored`, {
    hint: "Choose a name that its encrypted_regex or encrypted_suffix covers, and no unencrypted_ rule does.",
  });
}
