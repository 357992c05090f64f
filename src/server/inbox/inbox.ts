import { Conditions } from "./conditions.ts";
import type { InboxDatabase } from "./database.ts";
import { type InboxQuery, PAGE_SIZE } from "./query.ts";

export interface Message {
  /** The agent that it is about, or `obs`. */
  readonly sender: string;
  readonly category: string;
  readonly title: string;
  /** Markdown. */
  readonly content: string;
}

export interface Notification extends Message {
  readonly id: number;
  readonly createdAt: string;
  readonly read: boolean;
  /** `content` is only a preview. */
  readonly truncated: boolean;
}

export interface InboxPage {
  readonly notifications: Notification[];
  readonly hasMore: boolean;
}

interface Row extends Message {
  readonly id: number;
  readonly created_at: number;
  readonly read: number;
}

const COLUMNS = "id, created_at, sender, category, title, content, read";
const AMONG_IDS = "id IN (SELECT value FROM json_each(?))";
const ORDERS = {
  newest: "created_at DESC, id DESC",
  oldest: "created_at, id",
  agent: "sender, created_at DESC, id DESC",
} as const;
const PREVIEW_CHARACTERS = 4000;
/** Text with more matches than this is so common that reading in order fills a page sooner than the index would. */
const MOST_CANDIDATES = 500;

export class Inbox {
  readonly #database: InboxDatabase;

  constructor(database: InboxDatabase) {
    this.#database = database;
  }

  /** Gives its preview. */
  add({ sender, category, title, content }: Message, time = Date.now()): Notification {
    const row = this.#database.one<Row>(
      `INSERT INTO notifications (created_at, sender, category, title, content, folded) VALUES (?, ?, ?, ?, ?, ?)
       RETURNING ${COLUMNS}`,
      ...[time, sender, category, title, content, fold(`${sender}\n${title}\n${content}`)],
    );
    return notificationOf(row as Row, PREVIEW_CHARACTERS);
  }

  /** It gives no total, since counting would cost more as the inbox grows. */
  list(query: InboxQuery): InboxPage {
    const { sort = "newest", limit = PAGE_SIZE, offset = 0 } = query;
    const { sql, values } = this.#conditions(query);
    const rows = this.#database.all<Row>(
      `SELECT ${COLUMNS} FROM notifications ${sql} ORDER BY ${ORDERS[sort]} LIMIT ? OFFSET ?`,
      ...[...values, limit + 1, offset],
    );
    const notifications = rows.slice(0, limit).map((row) => notificationOf(row, PREVIEW_CHARACTERS));
    return { notifications, hasMore: rows.length > limit };
  }

  get(id: number): Notification | undefined {
    const row = this.#database.one<Row>(`SELECT ${COLUMNS} FROM notifications WHERE id = ?`, id);
    return row && notificationOf(row, Infinity);
  }

  filters(): { senders: string[]; categories: string[] } {
    const distinct = (column: string): string[] =>
      this.#database
        .all<{ name: string }>(`SELECT DISTINCT ${column} AS name FROM notifications ORDER BY 1`)
        .map(({ name }) => name);
    return { senders: distinct("sender"), categories: distinct("category") };
  }

  unreadCount(): number {
    return this.#database.one<{ n: number }>("SELECT count(*) AS n FROM notifications WHERE read = 0")?.n ?? 0;
  }

  /** Gives how many were unread. */
  markRead(ids: readonly number[] | "all"): number {
    const update = "UPDATE notifications SET read = 1 WHERE read = 0";
    if (ids === "all") return this.#database.change(update);
    return this.#database.change(`${update} AND ${AMONG_IDS}`, JSON.stringify(ids));
  }

  delete(ids: readonly number[] | "all" | "read"): number {
    if (ids === "all") return this.#database.change("DELETE FROM notifications");
    if (ids === "read") return this.#database.change("DELETE FROM notifications WHERE read = 1");
    return this.#database.change(`DELETE FROM notifications WHERE ${AMONG_IDS}`, JSON.stringify(ids));
  }

  #conditions({ search, sender, category, unread, from, to, before }: InboxQuery): Conditions {
    const where = new Conditions().oneOf("sender", sender).oneOf("category", category);
    where.add("created_at >= ?", from).add("created_at <= ?", to);
    if (unread !== undefined) where.always(unread ? "read = 0" : "read = 1");
    if (before && "time" in before) where.add("created_at < ?", before.time);
    if (before && "id" in before) {
      // The item may have been deleted since. The time lets an index start at the right place.
      const next = "SELECT created_at FROM notifications WHERE id >= ? ORDER BY id LIMIT 1";
      where.add("created_at <= ?", this.#database.one<Row>(next, before.id)?.created_at).add("+id < ?", before.id);
    }
    if (search === undefined) return where;
    const text = fold(search);
    return where.add(AMONG_IDS, this.#candidates(text)).add("instr(folded, ?) > 0", text);
  }

  /** The IDs that hold the text, as JSON. Undefined if the index is of no help. */
  #candidates(text: string): string | undefined {
    if ([...text].length < 3 || text.includes("\0")) return undefined;
    const rows = this.#database.all<{ id: number }>(
      `SELECT rowid AS id FROM search WHERE search MATCH ? LIMIT ${MOST_CANDIDATES + 1}`,
      `"${text.replaceAll('"', '""')}"`,
    );
    return rows.length > MOST_CANDIDATES ? undefined : JSON.stringify(rows.map(({ id }) => id));
  }
}

/** SQLite ignores case in ASCII only. Upper case, since a letter's lower case can depend on its neighbours. */
function fold(text: string): string {
  return text.toWellFormed().normalize().toUpperCase();
}

function notificationOf({ id, created_at, sender, category, title, content, read }: Row, most: number): Notification {
  const truncated = content.length > most;
  return {
    ...{ id, createdAt: new Date(created_at).toISOString(), sender, category, title },
    content: truncated ? content.slice(0, most).toWellFormed() : content,
    truncated,
    read: read === 1,
  };
}
