import { accessSync, constants, mkdirSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import type { Variables } from "../platform/environment.ts";
import { type ObsError, systemReason, toObsError } from "../platform/errors.ts";
import { isFolderUnavailable } from "../platform/files.ts";
import { stateFolder } from "../platform/folders.ts";
import type { Logger } from "../platform/log.ts";
import { deliverToStderr } from "../platform/stdio.ts";
import { appendToFile, checkFile, refusal } from "./file.ts";
import { type AuditCaller, type AuditEntry, CHAIN_START, type SignedEntry, sealEntries } from "./record.ts";
import { currentWriter } from "./writer.ts";

export interface AuditOptions {
  /** `audit.path`: a file, or `stderr`. */
  readonly path?: string | undefined;
  /** Each record names this root folder. */
  readonly project?: string | undefined;
  /** `audit.max_size`, in bytes. */
  readonly maxBytes?: number | undefined;
  readonly variables: Variables;
  readonly log: Logger;
}

export class AuditLog {
  /** Where the log is kept. Undefined when there is only stderr. */
  readonly file: string | undefined;
  /** Says why the last write failed, until one succeeds. */
  failure: ObsError | undefined;
  /** Says why the last rollover failed, until one succeeds. */
  rolloverFailure: string | undefined;
  readonly #maxBytes: number | undefined;
  readonly #observers: ((entries: readonly SignedEntry[]) => void)[] = [];
  readonly #chosen: boolean;
  readonly #project: string | undefined;
  readonly #log: Logger;
  #isWarm = false;
  #lastOnStderr = CHAIN_START;
  #group: GroupCommit | undefined;

  constructor({ path, project, maxBytes, variables, log }: AuditOptions) {
    const state = stateFolder(variables);
    if (path === undefined) this.file = state && join(state, "audit.jsonl");
    else this.file = path === "stderr" ? undefined : resolve(path);
    this.#chosen = path !== undefined;
    this.#project = project;
    this.#maxBytes = maxBytes;
    this.#log = log;
  }

  /** Resolves once the entries are on disk. If it rejects, the access that they describe must be refused. */
  async append({ agentId, environment, tokenId, peer }: AuditCaller, entries: readonly AuditEntry[]): Promise<void> {
    if (entries.length === 0) return;
    const project = this.#project ?? null;
    const signed = entries.map((entry) => ({
      ...entry,
      agent: agentId,
      environment,
      project,
      token_id: tokenId,
      peer,
    }));
    return this.#group ? this.#group.add(signed) : this.#write(signed);
  }

  /** For a server: from now on, appends that arrive together share one write and one sync. */
  groupCommits(): void {
    this.#group ??= new GroupCommit((entries) => this.#write(entries));
  }

  /** Hears of the entries that this process has written. It must not throw. */
  observe(observer: (entries: readonly SignedEntry[]) => void): void {
    this.#observers.push(observer);
  }

  async #write(entries: readonly SignedEntry[]): Promise<void> {
    const file = this.#usableFile();
    try {
      await (file ? this.#writeToFile(file, entries) : this.#writeToStderr(entries));
      this.failure = undefined;
    } catch (error) {
      this.failure = toObsError(error);
      throw error;
    }
    for (const observer of this.#observers) observer(entries);
  }

  #writeToFile(file: string, entries: readonly SignedEntry[]): Promise<void> {
    const rolled = (failure: string | undefined): void => {
      if (failure && failure !== this.rolloverFailure) this.#log.warn(failure);
      this.rolloverFailure = failure;
    };
    return appendToFile({ file, maxBytes: this.#maxBytes, log: this.#log, rolled }, entries, currentWriter());
  }

  async #writeToStderr(entries: readonly SignedEntry[]): Promise<void> {
    const { text, last } = sealEntries(entries, this.#lastOnStderr, currentWriter());
    try {
      const delivered = deliverToStderr(text);
      this.#lastOnStderr = last;
      await delivered;
    } catch (error) {
      throw refusal("to stderr", systemReason(error));
    }
  }

  /** For a change, which cannot be taken back if its record then fails. */
  async checkWritable(): Promise<void> {
    const file = this.#usableFile();
    if (file) await checkFile(file, this.#log);
  }

  /** Spends the wait for `work` on what makes a first append slow: finding the user, and the first use of the lock. */
  async warmUpDuring<T>(work: Promise<T>): Promise<T> {
    if (this.#isWarm) return work;
    this.#isWarm = true;
    let warming: Promise<void> | undefined;
    const idle = setImmediate(() => {
      sealEntries([{ action: "read", path: "", result: "success" }], CHAIN_START, currentWriter());
      // The append meets any fault again, and reports it.
      warming = this.checkWritable().catch(() => {});
    });
    try {
      return await work;
    } finally {
      clearImmediate(idle);
      await warming;
    }
  }

  #usableFile(): string | undefined {
    if (this.file === undefined || this.#chosen) return this.file;
    try {
      mkdirSync(dirname(this.file), { recursive: true, mode: 0o700 });
      accessSync(dirname(this.file), constants.W_OK | constants.X_OK);
    } catch (error) {
      if (isFolderUnavailable(error)) return undefined;
    }
    return this.file;
  }
}

/** Gathers entries until the next turn of the event loop, or the end of the write before, and writes them as one. */
class GroupCommit {
  readonly #write: (entries: readonly AuditEntry[]) => Promise<void>;
  #open: { readonly entries: AuditEntry[]; readonly written: Promise<void> } | undefined;
  #last: Promise<void> = Promise.resolve();

  constructor(write: (entries: readonly AuditEntry[]) => Promise<void>) {
    this.#write = write;
  }

  /** Settles as the write that holds these entries does. */
  add(entries: readonly AuditEntry[]): Promise<void> {
    if (!this.#open) {
      const gathered: AuditEntry[] = [];
      const written = this.#last.then(async () => {
        await new Promise((resolve) => setImmediate(resolve));
        this.#open = undefined;
        await this.#write(gathered);
      });
      this.#open = { entries: gathered, written };
      this.#last = written.catch(() => {});
    }
    for (const entry of entries) this.#open.entries.push(entry);
    return this.#open.written;
  }
}
