import * as v from "valibot";
import { EXIT } from "../../platform/error-codes.ts";
import { ObsError, toObsError } from "../../platform/errors.ts";
import { print } from "../../platform/stdio.ts";
import { plural, printable } from "../../platform/text.ts";
import { brokerFolder } from "../../server/broker.ts";
import { InboxDatabase } from "../../server/inbox/database.ts";
import { Inbox, type Notification } from "../../server/inbox/inbox.ts";
import { type InboxQuery, inboxQuery } from "../../server/inbox/query.ts";
import { reindexSome } from "../../server/inbox/search-text.ts";
import type { Invocation } from "../command.ts";
import { warnIfConfigIsBroken } from "../despite-config.ts";
import { formatTable, printJson } from "../table.ts";

/** It opens the broker's file itself, which SQLite allows while the broker runs. */
export async function run(invocation: Invocation): Promise<number> {
  const query = queryFromFlags(invocation);
  const caller = await invocation.caller();
  // An agent is refused either way, since `requirePerson` throws the config's faults.
  if (caller.agent || !(await warnIfConfigIsBroken(caller.runtime)))
    await caller.requirePerson("use the inbox", { event: "broker.inbox", action: "read", path: "*" });
  const database = new InboxDatabase(brokerFolder(caller));
  try {
    const inbox = new Inbox(database);
    if (query.search !== undefined) reindex(database, invocation);
    if (invocation.has("mark-all-read")) markAll(inbox, invocation);
    else {
      const printed = invocation.args.length > 0 ? show(inbox, invocation) : list(inbox, query, invocation);
      if (invocation.has("mark-read")) inbox.markRead(printed.map(({ id }) => id));
    }
  } finally {
    database.close();
  }
  return EXIT.ok;
}

/** A search goes ahead even where nothing can be written. */
function reindex(database: InboxDatabase, { log }: Invocation): void {
  try {
    while (reindexSome(database));
  } catch (error) {
    log.warn(toObsError(error));
  }
}

function markAll(inbox: Inbox, { has, log }: Invocation): void {
  const updated = inbox.markRead("all");
  if (has("json")) printJson({ updated });
  else log.info(`marked ${plural(updated, "notification")} as read`);
}

function list(inbox: Inbox, query: InboxQuery, { has, log }: Invocation): Notification[] {
  const page = inbox.list(query);
  const { notifications, hasMore } = page;
  if (has("json")) printJson(page);
  else if (notifications.length === 0) log.info("no notification matches");
  else {
    const rows = notifications.map(({ id, read, createdAt, category, sender, title }) => [
      ...[String(id), read ? "read" : "unread", createdAt.replace(/\.\d+/, ""), category, sender, title],
    ]);
    print(formatTable([["ID", "STATE", "TIME", "CATEGORY", "SENDER", "TITLE"], ...rows]));
    if (hasMore) log.info(`there are more: add --offset ${(query.offset ?? 0) + notifications.length}`);
  }
  return notifications;
}

function show(inbox: Inbox, { args, has }: Invocation): Notification[] {
  const notifications = args.map((id) => {
    const found = /^\d{1,15}$/.test(id) ? inbox.get(Number(id)) : undefined;
    if (found) return found;
    throw new ObsError("usage", `there is no notification ${id}`, { hint: "Run `obs inbox` to see their IDs." });
  });
  if (has("json")) printJson({ notifications, hasMore: false });
  else print(notifications.map(asText).join("\n"));
  return notifications;
}

function asText({ id, createdAt, category, sender, title, content }: Notification): string {
  const body = content.replaceAll("\t", "    ").split(/\r?\n/);
  const lines = [title, `#${id}  ${createdAt}  ${category}  from ${sender}`, "", ...body];
  return lines.map((line) => `${printable(line)}\n`).join("");
}

const SINGLE = ["search", "sort", "from", "to", "before", "limit", "offset"];
const FILTERS = [...SINGLE, "sender", "category", "unread"];
const HINT = "Run `obs inbox --help` to see the flags.";

/** Reads the flags by the rules of the list route's parameters. */
function queryFromFlags({ value, values, has, args }: Invocation): InboxQuery {
  const filter = FILTERS.find(has);
  if (has("mark-all-read") && (filter || args.length > 0)) {
    throw new ObsError("usage", "--mark-all-read takes no ID and no filter", { hint: "Use --mark-read for some." });
  }
  if (filter && args.length > 0)
    throw new ObsError("usage", `--${filter} is for the list, not for IDs`, { hint: HINT });
  const result = v.safeParse(inboxQuery(), {
    ...Object.fromEntries(SINGLE.map((flag) => [flag, value(flag)])),
    sender: values("sender"),
    category: values("category"),
    unread: has("unread") ? "true" : undefined,
  });
  if (result.success) return result.output;
  const [{ path, message }] = result.issues;
  throw new ObsError("usage", `--${path?.[0].key} ${message}`, { hint: HINT });
}
