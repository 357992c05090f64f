import { readdirSync, realpathSync } from "node:fs";
import { join } from "node:path";
import { ObsError } from "../../platform/errors.ts";
import { readIfPresent, statIfPresent } from "../../platform/files.ts";
import { quoteForShell } from "../../platform/secret-paths.ts";
import type { Locator, Provider, ProviderContext, StoredSecret } from "../contract.ts";
import { notFound, plainPath, readInTurn, settingPath, storableText } from "../kit/entries.ts";
import { type ProgramResult, personIsPresent, VendorProgram } from "../kit/program.ts";
import { withStoreLock } from "../kit/whole-store.ts";
import type { PassSettings } from "./descriptor.ts";

const INSTALL = "Run apt install pass, or brew install pass.";
const GPG = { program: "gpg", install: "Run apt install gnupg, or brew install gnupg." };

export class Pass implements Provider {
  readonly #context: ProviderContext;
  readonly #program: VendorProgram;
  readonly #store: string;

  constructor({ store, program = "pass" }: PassSettings, context: ProviderContext) {
    this.#context = context;
    this.#program = new VendorProgram({ program, install: INSTALL }, context);
    this.#store = settingPath(store ?? (context.variables.PASSWORD_STORE_DIR || "~/.password-store"), context);
    this.#program.locate();
    if (statIfPresent(this.#store)?.isDirectory()) return;
    throw new ObsError("provider_login_failed", `the provider ${context.name} finds no store at ${this.#store}`, {
      hint: "Correct its store or PASSWORD_STORE_DIR, or run: pass init GPG-ID",
    });
  }

  async read(locator: Locator): Promise<StoredSecret> {
    const path = plainPath(locator, this.#context);
    if (!this.#has(path)) throw notFound(this.#context, path);
    return parseEntry(await this.#run(["show"], path));
  }

  readMany(locators: readonly Locator[]): Promise<PromiseSettledResult<StoredSecret>[]> {
    return readInTurn(locators, (locator) => this.read(locator));
  }

  async list(): Promise<string[]> {
    return entriesUnder(this.#store, "", []);
  }

  /** Replaces the first line, and keeps the entry's others. */
  async write(path: string, value: Uint8Array): Promise<void> {
    storableText(value, path, "a password in pass is one line of text", /[\r\n]/);
    await withStoreLock(this.#store, this.#context, async () => {
      const entry = this.#has(path) ? await this.#run(["show"], path) : Buffer.alloc(0);
      const rest = entry.includes("\n") ? entry.subarray(entry.indexOf("\n")) : Buffer.from("\n");
      await this.#run(["insert", "--multiline", "--force"], path, Buffer.concat([value, rest]));
    });
  }

  async remove(path: string): Promise<void> {
    if (!this.#has(path)) throw notFound(this.#context, path);
    await withStoreLock(this.#store, this.#context, () => this.#run(["rm", "--force"], path));
  }

  /** Looks for a secret key of the store's recipients, which needs no passphrase. */
  async check(): Promise<void> {
    const lines = String(readIfPresent(join(this.#store, ".gpg-id")) ?? "").split("\n");
    const recipients = lines.map((line) => line.replace(/#.*/, "").trim()).filter(Boolean);
    if (!(await this.#hasSecretKey(recipients))) throw this.#notRecipient("the store");
  }

  async #hasSecretKey(recipients: readonly string[]): Promise<boolean> {
    const gpg = new VendorProgram(GPG, this.#context);
    const { stdout } = await gpg.run(["--batch", "--with-colons", "--list-secret-keys", "--", ...recipients]);
    return /^sec:/m.test(String(stdout));
  }

  /** pass itself prints a tree for a folder, and exits with 0. */
  #has(path: string): boolean {
    return statIfPresent(join(this.#store, `${path}.gpg`))?.isFile() ?? false;
  }

  async #run(command: readonly string[], path: string, input?: Uint8Array): Promise<Buffer> {
    const { PASSWORD_STORE_GPG_OPTS: own = "", DISPLAY, WAYLAND_DISPLAY } = this.#context.variables;
    const mayAsk = personIsPresent() || DISPLAY || WAYLAND_DISPLAY || process.platform === "darwin";
    const options = `--status-fd=2 ${mayAsk ? "" : "--pinentry-mode=error"} ${own}`;
    const variables = { PASSWORD_STORE_DIR: this.#store, PASSWORD_STORE_GPG_OPTS: options };
    const result = await this.#program.run([...command, "--", path], { input, variables });
    if (result.status === 0) return result.stdout;
    throw await this.#failure(result, command[0] ?? "", path);
  }

  /** gpg says of a locked key that there is none, so obs looks for the key itself. */
  async #failure(result: ProgramResult, verb: string, path: string): Promise<ObsError> {
    const { stderr } = result;
    if (stderr.includes("[GNUPG:] DECRYPTION_FAILED") && !stderr.includes("[GNUPG:] DECRYPTION_KEY")) {
      // A hidden recipient's ID is all zeros.
      const keys = stderr.match(/(?<=^\[GNUPG:\] ENC_TO )(?!0{16})\w+/gm) ?? [];
      if (!(await this.#hasSecretKey(keys))) return this.#notRecipient(path);
      return new ObsError("provider_locked", `the gpg key of ${this.#program.label} is locked`, {
        hint: `Unlock it on a terminal: pass show ${quoteForShell(path)} >/dev/null`,
      });
    }
    return this.#program.failure(result, `pass ${verb} ${quoteForShell(path)}`);
  }

  #notRecipient(what: string): ObsError {
    return new ObsError("provider_denied", `${what} of ${this.#program.label} is not encrypted to a key of yours`, {
      hint: "Import your key with gpg --import, or ask a recipient to add it with: pass init GPG-ID...",
    });
  }
}

/** The first line is the value. Each later `name: text` line is a field, and all of them together are `notes`. */
function parseEntry(entry: Buffer): StoredSecret {
  // Latin-1 takes any bytes to text and back.
  const bytes = (text: string): Buffer => Buffer.from(text, "latin1");
  const [, first = "", rest = ""] = /^([^\n]*?)(?:\r?\n|$)(.*)/s.exec(entry.toString("latin1")) ?? [];
  const fields = new Map([["password", bytes(first)]]);
  for (const line of rest.split(/\r?\n/)) {
    const [, name, text = ""] = /^([^\s:][^:]*):(?!\/\/)[ \t]*(.*)/s.exec(line) ?? [];
    const key = name && String(bytes(name)).trimEnd();
    if (key && !fields.has(key)) fields.set(key, bytes(text));
  }
  if (rest && !fields.has("notes")) fields.set("notes", bytes(rest));
  return { value: bytes(first), fields };
}

/** Follows links, as pass does, but not back into a folder that it is in. */
function entriesUnder(folder: string, prefix: string, outer: readonly string[]): string[] {
  const real = realpathSync(folder);
  if (outer.includes(real)) return [];
  return readdirSync(folder).flatMap((name) => {
    const stats = name === ".git" ? undefined : statIfPresent(join(folder, name));
    if (stats?.isDirectory()) return entriesUnder(join(folder, name), `${prefix}${name}/`, [...outer, real]);
    return stats && name.endsWith(".gpg") ? prefix + name.slice(0, -".gpg".length) : [];
  });
}
