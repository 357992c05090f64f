import type { AuditLog } from "../audit/log.ts";
import type { AuditCaller, AuditEntry } from "../audit/record.ts";
import { currentWriter } from "../audit/writer.ts";
import { ObsError, throwAll, toObsError } from "../platform/errors.ts";
import type { Emit } from "../platform/events.ts";
import { once } from "../platform/once.ts";
import type { BeforeCommit } from "../providers/contract.ts";
import type { Attempt, Outcome } from "./attempt.ts";

/** Describes one write or deletion. `apply` changes nothing until `recordAhead` has resolved. */
export interface Change {
  readonly attempt: Attempt;
  apply(recordAhead: BeforeCommit): Promise<void>;
}

/** Turns outcomes into audit records and events, and only then into values. */
export class Ledger {
  readonly #audit: AuditLog;
  readonly #caller: AuditCaller;
  readonly #emit: Emit<AuditCaller> | undefined;

  constructor(audit: AuditLog, caller: AuditCaller, emit: Emit<AuditCaller> | undefined) {
    this.#audit = audit;
    this.#caller = caller;
    this.#emit = emit;
  }

  async record(outcomes: readonly Outcome<unknown>[]): Promise<void> {
    const entries = outcomes.map(({ entry }) => entry);
    await this.#audit.append(this.#caller, entries);
    this.#announce(entries);
  }

  async release<T>(outcomes: readonly Outcome<T>[]): Promise<T[]> {
    await this.record(outcomes);
    return valuesOf(outcomes);
  }

  /**
   * Records changes to one provider before they are made. Where `outcomeIsKnown` by then, that is their only record,
   * unless they fail after all. Elsewhere it says that they start, and a second one says how they ended.
   */
  async change(changes: readonly Change[], outcomeIsKnown: boolean): Promise<void> {
    await this.#audit.checkWritable();
    let isRecorded = false;
    const recordAhead = once(async () => {
      const entries = changes.map(({ attempt }) => attempt.entry());
      await this.#audit.append(this.#caller, outcomeIsKnown ? entries : entries.map(asStart));
      isRecorded = outcomeIsKnown;
    });
    const outcomes = await Promise.all(changes.map(({ attempt, apply }) => attempt.run(() => apply(recordAhead))));
    const made = outcomes.filter(({ entry }) => entry.result === "success");
    if (isRecorded) this.#announce(made.map(({ entry }) => entry));
    const unrecorded = isRecorded ? outcomes.filter(({ entry }) => entry.result !== "success") : outcomes;
    await this.record(unrecorded).catch((error) => {
      if (made.length === 0) throw error;
      const { code, message, hint } = toObsError(error);
      const subject = made.length === 1 ? `${made[0]?.entry.path} was` : "secrets were";
      throw new ObsError(code, `${subject} changed, but only the attempt is recorded: ${message}`, { hint });
    });
    valuesOf(outcomes);
  }

  #announce(entries: readonly AuditEntry[]): void {
    const timestamp = new Date().toISOString();
    for (const entry of entries) this.#announceOne(entry, timestamp);
  }

  #announceOne({ action, result, path, provider, error }: AuditEntry, timestamp: string): void {
    const change = action === "write" ? "set" : action === "delete" ? action : undefined;
    if (result !== "denied" && (result !== "success" || (action !== "read" && !change))) return;
    const accessor = this.#caller.agentId ?? currentWriter().user;
    const access = { key: path, accessor, provider, timestamp };
    if (result === "denied") this.#emit?.("secret:denied", { ...access, action, reason: error }, this.#caller);
    else if (change) this.#emit?.("secret:changed", { ...access, action: change }, this.#caller);
    else this.#emit?.("secret:accessed", access, this.#caller);
  }
}

/** Its event and action are its own, so whoever counts writes counts each once. */
function asStart({ action, path, field, provider, result }: AuditEntry): AuditEntry {
  return { event: "secret.attempt", action: `${action}_start`, path, field, provider, result };
}

/** Throws the failures together. */
function valuesOf<T>(outcomes: readonly Outcome<T>[]): T[] {
  throwAll(outcomes.flatMap(({ value }) => (value instanceof ObsError ? [value] : [])));
  return outcomes.map(({ value }) => value as T);
}
