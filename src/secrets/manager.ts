import type { AuditLog } from "../audit/log.ts";
import type { AuditCaller } from "../audit/record.ts";
import { ObsError, toObsError } from "../platform/errors.ts";
import type { Emit } from "../platform/events.ts";
import type { ReadSecrets } from "../platform/handover.ts";
import { matchesPattern } from "../platform/patterns.ts";
import type { ProviderType, StoredSecret } from "../providers/contract.ts";
import { clearReads, type Oversight, suspensionOf } from "./access/clearance.ts";
import { Guard } from "./access/guard.ts";
import type { Overseer, UseDetails } from "./access/overseer.ts";
import type { Identity } from "./access/settings.ts";
import { type Action, Attempt, type Outcome } from "./attempt.ts";
import { type BackendOptions, Backends, type Observer, type ReadOptions } from "./backends.ts";
import type { Batch, Edit } from "./batch.ts";
import type { Coordinator } from "./coordination/coordinator.ts";
import { checkSecretSize, limitedFields, limitedValue, selectValue } from "./fields.ts";
import type { IssuedSecrets } from "./issued.ts";
import type { HeldLease } from "./lease.ts";
import { type Change, Ledger } from "./ledger.ts";
import { PERSONAL } from "./personal.ts";
import { keyReference, parseReference, type Reference, writableReference } from "./reference.ts";
import { routedPath } from "./router.ts";

export interface ManagerOptions extends BackendOptions {
  readonly audit: AuditLog;
  readonly emit?: Emit<AuditCaller> | undefined;
  /** Hears of the paths that are about to be written or deleted in one provider. */
  beforeChange?(paths: readonly string[]): Promise<void>;
  /** Hears of what was written or deleted in one provider, and must not reject. */
  afterChange?(change: MadeChange): Promise<void>;
  coordinator(): Promise<Coordinator>;
}

export interface MadeChange {
  readonly agentId: string | undefined;
  readonly type: string;
  readonly store: string;
  /** Each path is as the store has it. */
  readonly secrets: { readonly path: string; readonly action: "set" | "delete" }[];
}

/** Who is asking, under which rules, and how. */
interface Access extends ReadOptions, Oversight {
  readonly caller: AuditCaller;
}

export type { UseDetails };

/** Another process may rotate the secret, and a request must then not carry the old value for long. */
const USE_MAX_AGE_MS = 1000;

type Select<T> = (secret: StoredSecret, reference: Reference) => T;

/** The only way to a provider. Rules come first, and nothing that it learns leaves before its audit record is written. */
export class SecretManager {
  readonly #options: ManagerOptions;
  readonly #backends: Backends;
  readonly #guards: WeakMap<Identity, Guard>;
  readonly #access: Access;
  readonly #ledger: Ledger;

  /** A manager with no `parent` acts as the OS user. `as` gives one for another caller. */
  constructor(options: ManagerOptions, parent?: SecretManager, access?: Access) {
    this.#options = options;
    this.#access = access ?? { caller: { agentId: undefined, environment: options.environment } };
    this.#ledger = new Ledger(options.audit, this.#access.caller, access?.silent ? undefined : options.emit);
    this.#guards = parent ? parent.#guards : new WeakMap();
    this.#backends = parent
      ? parent.#backends
      : new Backends(options, (neededBy) => this.internal(`provider:${neededBy}`, neededBy).readMany);
  }

  /** Returns the caller that this manager's records name. */
  get caller(): AuditCaller {
    return this.#access.caller;
  }

  /** Shares the providers and cache, under an agent's rules. With `issued`, no other caller gets what a read makes. */
  as(caller: AuditCaller, agent: Identity | undefined, overseer?: Overseer, issued?: IssuedSecrets): SecretManager {
    return this.#with({ caller, guard: agent && this.#guardOf(agent), overseer, issued });
  }

  /** Reads obs's own credentials, which no agent's rules cover. They are recorded under `obs:PURPOSE`. */
  internal(purpose: string, neededBy?: string): SecretManager {
    return this.#with({ caller: { agentId: `obs:${purpose}`, environment: this.#options.environment }, neededBy });
  }

  /** Reads for a handler, within `allowed` if that is given. It raises no event, which could call that handler again. */
  forHandler(id: string, allowed?: readonly string[]): SecretManager {
    const caller = { agentId: id, environment: this.#options.environment };
    return this.#with({
      caller,
      guard: allowed && this.#guardOf({ id, rules: { allowed_paths: allowed } }),
      silent: true,
    });
  }

  /** Checks the right to rotate. What it gives is for that path alone, and reads with no cache and no failover. */
  async rotating(path: string): Promise<SecretManager> {
    const outcome = await this.#attempt("rotate", parseReference(path), async () => {});
    if (outcome.value instanceof ObsError) await this.#ledger.release([outcome]);
    return this.#with({ caller: this.caller, fresh: true });
  }

  /** Lets the user's personal values outrank the shared ones. An agent gets none. */
  withPersonal(): SecretManager {
    return this.#access.guard ? this : this.#with({ ...this.#access, personal: true });
  }

  /** Sends every path to this provider. No rule describes that, so it is only for a person. */
  at(provider: string): SecretManager {
    if (this.#access.guard) throw new RangeError("an agent cannot choose a provider");
    return this.#with({ caller: this.caller, overseer: this.#access.overseer, provider, fresh: true });
  }

  /** It is false after `at`. */
  get isRouted(): boolean {
    return this.#access.provider === undefined;
  }

  async batch(): Promise<Batch> {
    const { Batch } = await import("./batch.ts");
    const direct = this.#with({ ...this.#access, fresh: true, onlyLooking: true, personal: false });
    return new Batch({
      async read(references) {
        const outcomes = await direct.#readAll(references, (secret) => secret);
        await direct.#ledger.record(outcomes);
        return outcomes.map(({ value }) => value);
      },
      refuse: (action, references) => this.#refuse(references.map((reference) => ({ action, reference }))),
      change: (edits) => this.#change(edits),
      locate: (reference) => this.#locate(reference),
      open: (provider) => this.#backends.use(provider, async (connection) => connection),
    });
  }

  /** Returns the matching paths that have a personal value, which takes no key. Only `withPersonal` gives any. */
  async personalPaths(pattern = "*"): Promise<string[]> {
    if (!this.#access.personal || !this.#backends.hasPersonalValues()) return [];
    const paths = await this.#backends.use(PERSONAL, (connection) => connection.list(""));
    return paths.filter((path) => matchesPattern(pattern, path)).sort();
  }

  /** Rejects only when the audit log cannot be written. */
  readonly readMany: ReadSecrets = async (texts) => {
    const results = new Map<string, Uint8Array | ObsError>();
    const references = new Map<string, Reference>();
    for (const text of texts) {
      try {
        references.set(text, parseReference(text));
      } catch (error) {
        // A malformed reference names no secret, so there is no access to record.
        results.set(text, toObsError(error));
      }
    }
    const reading = this.#readAll([...references.values()], limitedValue);
    const waits = [...references.values()].some(({ path }) => {
      const type = this.typeOf(this.providerOf(path));
      return type?.runsCode || type?.remote;
    });
    const outcomes = await (waits ? this.#options.audit.warmUpDuring(reading) : reading);
    await this.#ledger.record(outcomes);
    const names = [...references.keys()];
    for (const [index, { value }] of outcomes.entries()) results.set(names[index] ?? "", value);
    return results;
  };

  get(reference: string): Promise<Uint8Array> {
    return this.#readOne(reference, limitedValue);
  }

  /** A Vault secret's keys, or the fields of a JSON object. */
  fields(reference: string): Promise<Map<string, Uint8Array>> {
    return this.#readOne(reference, limitedFields);
  }

  /** Gives a proxy the current value for one request, once that is recorded. The caller must not be handed it. */
  async use(text: string, request: UseDetails, signal?: AbortSignal): Promise<Uint8Array> {
    const reference = parseReference(text);
    const { value, entry } = await this.#attempt("use", reference, async (attempt) => {
      await clearReads(this.#access, [reference], { request, signal })(reference);
      const secret = await this.#backends.read(reference, attempt, { ...this.#access, maxAgeMs: USE_MAX_AGE_MS });
      return limitedValue(secret, reference);
    });
    return (await this.#ledger.release([{ value, entry: { ...entry, ...request } }]))[0] as Uint8Array;
  }

  /** Throws unless a proxy could use the secret. It returns the value for masking, unless a read would make one. */
  async checkUse(text: string): Promise<Uint8Array | undefined> {
    const reference = parseReference(text);
    const { value, entry } = await this.#attempt("use", reference, async (attempt) => {
      if (this.isIssued(reference.path)) return undefined;
      return limitedValue(await this.#backends.read(reference, attempt, this.#access), reference);
    });
    return (await this.#ledger.release([{ value, entry: { ...entry, action: "use_check" } }]))[0];
  }

  /** False only for "not found". A denial, an outage or a path where a read makes a secret is an error. */
  async exists(text: string): Promise<boolean> {
    const reference = parseReference(text);
    const { value, entry } = await this.#attempt("exists", reference, async (attempt) => {
      const secret = await this.#backends.read(reference, attempt, { ...this.#access, onlyLooking: true });
      if (reference.field !== undefined) selectValue(secret, reference);
      return true;
    });
    const [found = false] = await this.#ledger.release([
      { entry, value: entry.result === "not_found" ? false : value },
    ]);
    return found;
  }

  async set(text: string, value: Uint8Array): Promise<void> {
    const reference = writableReference(text, "write");
    checkSecretSize(reference.path, value.length);
    const apply: Edit["apply"] = (connection, path, beforeCommit) =>
      connection.write(path, reference.field, value, beforeCommit);
    await this.#change([{ action: "write", reference, apply }]);
  }

  /** Sets whole secrets, by path. A provider that has `writeMany` stores all of its share or none. */
  async setMany(values: ReadonlyMap<string, Uint8Array>): Promise<void> {
    const writes = [...values].map(([text, value]) => {
      const { path, field } = writableReference(text, "write");
      checkSecretSize(path, value.length);
      if (field === undefined) return [path, { value }] as const;
      throw new ObsError("secret_path_invalid", `cannot write one field of ${path} with other secrets`, {
        hint: "Set the field on its own.",
      });
    });
    await (await this.batch()).write(new Map(writes));
  }

  async delete(text: string): Promise<void> {
    const apply: Edit["apply"] = (connection, path, beforeCommit) => connection.remove(path, beforeCommit);
    await this.#change([{ action: "delete", reference: writableReference(text, "delete"), apply }]);
  }

  /** The sorted paths that match. If a provider fails, so does the listing: a part must not pass for the whole. */
  async list(pattern = "*", isAsked: (provider: string) => boolean = () => true): Promise<string[]> {
    const { guard } = this.#access;
    const refusal = guard?.listingRefusal(pattern) ?? (await suspensionOf(this.#access));
    const subject = { path: pattern, query: new Map(), field: undefined };
    const searches = this.#backends.router.searches(pattern).filter(({ route }) => isAsked(route.provider));
    const attempts = searches.map((search) => {
      const attempt = new Attempt("list", subject, search.route.provider);
      return attempt.run(() => (refusal ? Promise.reject(refusal) : this.#backends.list(search, pattern, attempt)));
    });
    const found = new Set((await this.#ledger.release(await Promise.all(attempts))).flat());
    for (const path of await this.personalPaths(pattern)) found.add(path);
    return [...found].filter((path) => !guard?.refusal("list", path)).sort();
  }

  /** Gives the reference that decrypts to `plaintext`. */
  async encrypt(text: string, plaintext: Uint8Array): Promise<string> {
    const reference = keyReference(text);
    checkSecretSize(reference.path, plaintext.length);
    const outcome = await this.#attempt("encrypt", reference, async () => {
      const { provider, path } = this.#locate(reference);
      return this.#backends.use(provider, (connection) => connection.encrypt(path, plaintext));
    });
    const [query] = await this.#ledger.release([outcome]);
    return `${reference.path}?${query}`;
  }

  /** When the value was written, if its provider records that. */
  async changedAt(text: string): Promise<Date | undefined> {
    const reference = parseReference(text);
    const outcome = await this.#attempt("inspect", reference, async () => {
      const { provider, path } = this.#locate(reference);
      return this.#backends.use(provider, (connection) => connection.changedAt(path));
    });
    return (await this.#ledger.release([outcome]))[0];
  }

  /** The provider that a path is routed to. */
  providerOf(path: string): string {
    return this.#backends.routeOf(path, this.#access.provider).provider;
  }

  /** Returns the descriptor of a provider, without opening it. */
  typeOf(provider: string): ProviderType | undefined {
    return this.#backends.pool.typeOf(provider);
  }

  /** What the rules would say. Asking is no access, so it leaves no record. */
  mayRead(path: string, field?: string): boolean {
    return !this.#access.guard?.refusal("read", path, field);
  }

  mayList(pattern: string): boolean {
    return !this.#access.guard?.listingRefusal(pattern);
  }

  /** Whether reading the path makes a new secret. */
  isIssued(path: string): boolean {
    return this.#backends.issues(this.providerOf(path));
  }

  /** From now on such a read fails, for every identity. */
  forbidIssuing(): void {
    this.#backends.mayIssue = false;
  }

  /** The same text for all the paths that reach one stored secret. */
  addressOf(path: string): string {
    return this.#backends.aliases.address(path, this.#access.provider);
  }

  /** Returns the paths that lead to one that a store has. */
  pathsTo(stored: string, isThatStore: (type: string, store: string) => boolean): string[] {
    const { aliases } = this.#backends;
    return aliases.pathsTo(stored, (provider) => isThatStore(this.#typeName(provider), aliases.storeOf(provider)));
  }

  /** Those that are declared or routed to. */
  providers(): string[] {
    const routed = this.#backends.router.routes.flatMap(({ provider, failover }) => [provider, ...failover]);
    return [...new Set([...this.#options.providers.keys(), ...routed])];
  }

  /** Reaches a provider and logs in, without reading a secret. */
  check(provider: string): Promise<void> {
    return this.#backends.use(provider, (connection) => connection.check());
  }

  leases(): readonly HeldLease[] {
    return this.#backends.leases();
  }

  /** Says whether a lease made for any caller has yet to run out. */
  hasOpenLeases(): boolean {
    return this.#backends.hasOpenLeases();
  }

  observe(observer: Observer): void {
    this.#backends.observers.push(observer);
  }

  /** Lets those who observe `earlier` observe this manager too. */
  takeObserversOf(earlier: SecretManager): void {
    this.#backends.observers.push(...earlier.#backends.observers);
  }

  /** So that each secret is read again. A leased one stays until it nears its end. */
  forget(): void {
    this.#backends.forget();
  }

  close(): Promise<void> {
    return this.#backends.close();
  }

  #with(access: Access): SecretManager {
    return new SecretManager(this.#options, this, access);
  }

  #guardOf(agent: Identity): Guard {
    const guard = this.#guards.get(agent) ?? new Guard(agent, this.#backends.aliases, this.#options.coordinator);
    this.#guards.set(agent, guard);
    return guard;
  }

  #locate({ path }: Reference): { provider: string; path: string } {
    const route = this.#backends.routeOf(path, this.#access.provider);
    return { provider: route.provider, path: routedPath(route, path) };
  }

  async #readOne<T>(text: string, select: Select<T>): Promise<T> {
    return (await this.#ledger.release(await this.#readAll([parseReference(text)], select)))[0] as T;
  }

  #readAll<T>(references: readonly Reference[], select: Select<T>): Promise<Outcome<T>[]> {
    const { guard } = this.#access;
    const allowed = references.filter(({ path, field }) => !guard?.refusal("read", path, field));
    for (const warning of new Set(allowed.flatMap(({ path }) => guard?.missedDenialsOf(path) ?? [])))
      this.#options.log.warn(warning);
    const clear = clearReads(this.#access, allowed);
    const suspension = suspensionOf(this.#access);
    const read = async (reference: Reference, attempt: Attempt): Promise<T> => {
      await clear(reference);
      return select(await this.#backends.read(reference, attempt, this.#access), reference);
    };
    return Promise.all(
      references.map((each) => this.#attempt("read", each, (attempt) => read(each, attempt), suspension)),
    );
  }

  /** Records and throws what the rules refuse. */
  async #refuse(edits: readonly { action: Action; reference: Reference }[]): Promise<void> {
    const isSuspended = (await suspensionOf(this.#access)) !== undefined;
    const refused = edits.filter(
      ({ action, reference }) => isSuspended || this.#access.guard?.refusal(action, reference.path, reference.field),
    );
    await this.#ledger.release(
      await Promise.all(refused.map(({ action, reference }) => this.#attempt(action, reference, async () => {}))),
    );
  }

  /** Makes the edits one provider after another. A single refusal stops them all beforehand. */
  async #change(edits: readonly Edit[]): Promise<void> {
    await this.#refuse(edits);
    for (const [provider, share] of Map.groupBy(edits, ({ reference }) => this.providerOf(reference.path))) {
      // Only the project's own store can tell when nothing but the write itself can still fail.
      const isOwnStore = this.typeOf(provider)?.projectStore !== undefined;
      if (!isOwnStore) await this.#options.beforeChange?.(share.map(({ reference }) => reference.path));
      const made: Edit[] = [];
      const changes = share.map(
        ({ action, reference, apply }): Change => ({
          attempt: new Attempt(action, reference, provider),
          apply: async (recordAhead) => {
            const { path } = this.#locate(reference);
            await this.#backends.change(provider, async (connection) => {
              if (isOwnStore) return apply(connection, path, recordAhead);
              await recordAhead();
              return apply(connection, path);
            });
            made.push({ action, reference, apply });
          },
        }),
      );
      await this.#ledger.change(changes, isOwnStore).finally(() => this.#tellOf(provider, made));
    }
  }

  async #tellOf(provider: string, made: readonly Edit[]): Promise<void> {
    if (made.length === 0 || provider === PERSONAL) return;
    const { aliases } = this.#backends;
    await this.#options.afterChange?.({
      agentId: this.caller.agentId,
      type: this.#typeName(provider),
      store: aliases.storeOf(provider),
      secrets: made.map(({ action, reference }) => ({
        path: aliases.storedPath(reference.path, provider),
        action: action === "delete" ? action : "set",
      })),
    });
  }

  #typeName(provider: string): string {
    return this.#options.providers.get(provider)?.type ?? provider;
  }

  /** Does the work only if the rules allow it. */
  #attempt<T>(
    action: Action,
    reference: Reference,
    work: (attempt: Attempt) => Promise<T>,
    suspension = suspensionOf(this.#access),
  ): Promise<Outcome<T>> {
    const attempt = new Attempt(action, reference, this.providerOf(reference.path));
    return attempt.run(async () => {
      const refusal = (await suspension) ?? this.#access.guard?.refusal(action, reference.path, reference.field);
      return refusal ? Promise.reject(refusal) : work(attempt);
    });
  }
}
