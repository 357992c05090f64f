import { flattenErrors, ObsError, throwAll, toObsError } from "../platform/errors.ts";
import { LIMITS, limitExceeded } from "../platform/limits.ts";
import { once } from "../platform/once.ts";
import { matchesPattern } from "../platform/patterns.ts";
import type { ReadSecrets } from "../platform/secret-reader.ts";
import { type Action, Attempt, type Outcome } from "./attempt.ts";
import type { AuditLog } from "./audit/log.ts";
import type { Connection } from "./connection.ts";
import { selectFields, selectValue } from "./fields.ts";
import { type PoolOptions, ProviderPool } from "./pool.ts";
import type { StoredSecret } from "./provider.ts";
import { parseReference, pathFault, type Reference } from "./reference.ts";
import { Router, routedPath, type Search } from "./router.ts";
import type { SecretsSettings } from "./settings.ts";

export type { DeclaredProvider } from "./pool.ts";

export interface ManagerOptions extends PoolOptions {
  readonly settings: SecretsSettings | undefined;
  readonly audit: AuditLog;
}

type Select<T> = (secret: StoredSecret, reference: Reference) => T;

/** The only way to a provider. Nothing that it learns leaves before the audit record is written. */
export class SecretManager {
  readonly #router: Router;
  readonly #pool: ProviderPool;
  readonly #audit: AuditLog;
  readonly #environment: string;

  constructor(options: ManagerOptions) {
    this.#router = new Router(options.settings?.routing);
    this.#pool = new ProviderPool(options, (provider) => (references) => this.#readMany(references, provider));
    this.#audit = options.audit;
    this.#environment = options.environment;
  }

  /** Rejects only when the audit log cannot be written. */
  readonly readMany: ReadSecrets = (references) => this.#readMany(references);

  async get(reference: string): Promise<Uint8Array> {
    return this.#release(await this.#read("read", parseReference(reference), limitedValue));
  }

  /** A Vault secret's keys, or the fields of a JSON object. */
  async fields(reference: string): Promise<Map<string, Uint8Array>> {
    return this.#release(await this.#read("read", parseReference(reference), limitedFields));
  }

  /** False only for "not found". A denial or an outage is an error. */
  async exists(reference: string): Promise<boolean> {
    const { value, entry } = await this.#read("exists", parseReference(reference), (secret, parsed) => {
      if (parsed.field !== undefined) selectValue(secret, parsed);
      return true;
    });
    return this.#release({ entry, value: entry.result === "not_found" ? false : value });
  }

  async set(text: string, value: Uint8Array): Promise<void> {
    const reference = writableReference(text, "write");
    checkSecretSize(reference.path, value.length);
    await this.#change("write", reference, (connection, path) => connection.write(path, reference.field, value));
  }

  /** Sets whole secrets, by path. A provider that has `writeMany` stores all of its share or none. */
  async setMany(values: ReadonlyMap<string, Uint8Array>): Promise<void> {
    const writes = [...values].map(([text, value]) => {
      const reference = writableReference(text, "write");
      checkSecretSize(reference.path, value.length);
      if (reference.field !== undefined) {
        throw new ObsError("secret_path_invalid", `cannot write one field of ${reference.path} with other secrets`, {
          hint: "Set the field on its own.",
        });
      }
      const route = this.#router.route(reference.path);
      return { reference, value, provider: route.provider, path: routedPath(route, reference.path) };
    });
    await this.#audit.checkWritable();
    for (const [provider, share] of Map.groupBy(writes, (write) => write.provider)) {
      const batch = new Map(share.map(({ path, value }) => [path, value]));
      const open = once(async () => {
        const connection = await this.#open(provider);
        return { connection, together: connection.writeMany(batch) };
      });
      const attempts = share.map(({ reference, path, value }) =>
        this.#attempt("write", reference, provider).run(async () => {
          const { connection, together } = await open();
          await (together ?? connection.write(path, undefined, value));
        }),
      );
      const outcomes = await Promise.all(attempts);
      await this.#audit.append(outcomes.map(({ entry }) => entry)).catch((error) => {
        if (!outcomes.some(({ entry }) => entry.result === "success")) throw error;
        const { code, message, hint } = toObsError(error);
        throw new ObsError(code, `secrets were changed, but without a record: ${message}`, { hint });
      });
      throwAll(outcomes.flatMap(({ value }) => (value instanceof ObsError ? [value] : [])));
    }
  }

  async delete(text: string): Promise<void> {
    await this.#change("delete", writableReference(text, "delete"), (connection, path) => connection.remove(path));
  }

  /** The sorted paths that match. If a provider fails, so does the listing: a part must not pass for the whole. */
  async list(pattern = "*"): Promise<string[]> {
    const outcomes = await Promise.all(this.#router.searches(pattern).map((search) => this.#search(search, pattern)));
    await this.#audit.append(outcomes.map(({ entry }) => entry));
    throwAll(outcomes.flatMap(({ value }) => (value instanceof ObsError ? [value] : [])));
    return [...new Set(outcomes.flatMap(({ value }) => (value instanceof ObsError ? [] : value)))].sort();
  }

  close(): Promise<void> {
    return this.#pool.close();
  }

  async #readMany(references: readonly string[], neededBy?: string): Promise<Map<string, Uint8Array | ObsError>> {
    const results = new Map<string, Uint8Array | ObsError>();
    const reads = [...new Set(references)].map(async (text) => {
      try {
        const { value, entry } = await this.#read("read", parseReference(text), limitedValue, neededBy);
        results.set(text, value);
        return [entry];
      } catch (error) {
        // A malformed reference names no secret, so there is no access to record.
        results.set(text, toObsError(error));
        return [];
      }
    });
    await this.#audit.append((await Promise.all(reads)).flat());
    return results;
  }

  #read<T>(action: Action, reference: Reference, select: Select<T>, neededBy?: string): Promise<Outcome<T>> {
    const route = this.#router.route(reference.path);
    const attempt = this.#attempt(action, reference, route.provider, neededBy);
    return attempt.run(async () => {
      const path = routedPath(route, reference.path);
      const connection = await this.#open(route.provider, neededBy);
      const { secret, cached } = await connection.read({ path, query: reference.query });
      attempt.cached = cached;
      return select(secret, reference);
    });
  }

  async #change(
    action: Action,
    reference: Reference,
    apply: (connection: Connection, path: string) => Promise<void>,
  ): Promise<void> {
    // The record must say how the change ended, so it comes second. Whether it can be written is known first.
    await this.#audit.checkWritable();
    const route = this.#router.route(reference.path);
    const outcome = await this.#attempt(action, reference, route.provider).run(async () => {
      const path = routedPath(route, reference.path);
      await apply(await this.#open(route.provider), path);
    });
    try {
      await this.#release(outcome);
    } catch (error) {
      if (outcome.entry.result !== "success") throw error;
      const { code, message, hint } = toObsError(error);
      throw new ObsError(code, `${reference.path} was changed, but without a record: ${message}`, { hint });
    }
  }

  #search({ route, prefix }: Search, pattern: string): Promise<Outcome<string[]>> {
    return this.#attempt("list", { path: pattern, query: new Map(), field: undefined }, route.provider).run(
      async () => {
        // A pattern must not climb out of the provider's prefix either.
        if (prefix !== "" && pathFault(`${prefix}x`)) return [];
        const found = await (await this.#open(route.provider)).list(prefix);
        return found
          .map((path) => route.stripped + path)
          .filter((path) => matchesPattern(pattern, path) && this.#router.route(path) === route && !pathFault(path));
      },
    );
  }

  async #open(provider: string, neededBy?: string): Promise<Connection> {
    try {
      return await this.#pool.open(provider, neededBy);
    } catch (error) {
      throw asLoginFailure(toObsError(error), provider);
    }
  }

  #attempt(action: Action, reference: Reference, provider: string, neededBy?: string): Attempt {
    const agent = neededBy === undefined ? undefined : `obs:provider:${neededBy}`;
    return new Attempt(action, reference, provider, { environment: this.#environment, agent });
  }

  async #release<T>({ value, entry }: Outcome<T>): Promise<T> {
    await this.#audit.append([entry]);
    if (value instanceof ObsError) throw value;
    return value;
  }
}

/** A missing credential must not read as "not found" for the secret behind it, or that secret's default would apply. */
function asLoginFailure(error: ObsError, provider: string): ObsError {
  const missing = flattenErrors(error).find(({ code }) => code === "secret_not_found");
  if (!missing) return error;
  const message = `a credential of the provider ${provider} is missing: ${missing.message}`;
  return new ObsError("provider_login_failed", message, missing);
}

/** Checks a reference for a change, which applies to the newest version and, for `delete`, to the whole secret. */
export function writableReference(text: string, action: "write" | "delete"): Reference {
  const reference = parseReference(text);
  const { path, query, field } = reference;
  const part = query.size > 0 ? "version" : action === "delete" && field !== undefined ? "field" : undefined;
  if (!part) return reference;
  throw new ObsError("secret_path_invalid", `cannot ${action} one ${part} of ${path}`, {
    hint: `Give the path alone to ${action} the whole secret.`,
  });
}

export function checkSecretSize(path: string, bytes: number): void {
  if (bytes <= LIMITS.secretBytes) return;
  throw limitExceeded(`the size of the secret ${path}`, "1 MiB", {
    hint: "Keep large data in an encrypted file, and its key in the secret.",
  });
}

function limitedValue(secret: StoredSecret, reference: Reference): Uint8Array {
  const value = selectValue(secret, reference);
  checkSecretSize(reference.path, value.length);
  return value;
}

function limitedFields(secret: StoredSecret, reference: Reference): Map<string, Uint8Array> {
  const fields = selectFields(secret, reference);
  for (const value of fields.values()) checkSecretSize(reference.path, value.length);
  return fields;
}
