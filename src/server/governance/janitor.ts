import { utcDay } from "./budget.ts";
import type { Context } from "./context.ts";
import type { Gateway } from "./gateway.ts";
import { OBS } from "./kinds.ts";

const DEFAULT_EVERY_MINUTES = 60;
const DEFAULT_KEEP_DAYS = 90;
const DAY_MS = 86_400_000;
/** In one pass, since a deletion holds up every request. What is left goes in the passes that follow at once. */
const MOST_ROWS = 5000;

const LABELS = {
  tokens: "Expired tokens",
  logEntries: "Old log entries",
  notifications: "Old notifications that were read",
  budgets: "Token counts of past days",
} as const;

/** Removes expired tokens and old state. An unread notification is never old. */
export class Janitor {
  readonly #context: Context;
  readonly #gateway: Gateway;
  #lastPass = 0;

  constructor(context: Context, gateway: Gateway) {
    this.#context = context;
    this.#gateway = gateway;
  }

  async passIfDue(): Promise<void> {
    const { database, broker } = this.#context;
    const { janitor = {} } = await this.#context.settings();
    if (Date.now() - this.#lastPass < (janitor.every_minutes ?? DEFAULT_EVERY_MINUTES) * 60_000) return;
    this.#lastPass = Date.now();
    const cutOff = Date.now() - (janitor.keep_days ?? DEFAULT_KEEP_DAYS) * DAY_MS;
    const removeOld = (table: string, condition: string): number =>
      database.change(
        `DELETE FROM ${table} WHERE id IN (SELECT id FROM ${table} WHERE created_at < ? AND ${condition} LIMIT ?)`,
        ...[cutOff, MOST_ROWS],
      );
    const cleaned = {
      tokens: (await broker.tokens.removeExpired()).length,
      logEntries: removeOld("governance_log", "routing != 'pending'"),
      notifications: removeOld("notifications", "read = 1"),
      budgets: database.change("DELETE FROM budgets WHERE day < ?", utcDay()),
    };
    if (Math.max(cleaned.logEntries, cleaned.notifications) === MOST_ROWS) this.#lastPass = 0;
    const total = Object.values(cleaned).reduce((sum, count) => sum + count);
    if (total === 0) return;
    const rows = Object.entries(LABELS).map(([key, label]) => `| ${label} | ${cleaned[key as keyof typeof LABELS]} |`);
    this.#gateway.submit({
      ...{ sender: OBS, category: "janitor", title: `The janitor removed ${total} ${total === 1 ? "item" : "items"}` },
      content: ["| Removed | Count |", "|---|---|", ...rows].join("\n"),
      data: { cleaned },
    });
  }
}
