import * as v from "valibot";
import { HttpError, type Route, route } from "../route.ts";
import type { Inbox, Notification } from "./inbox.ts";
import { inboxQuery } from "./query.ts";

const BASE = "/api/notifications/boss";
const MOST_IDS = 10_000;

export function messageEntries(): v.ObjectEntries {
  return {
    id: v.number(),
    createdAt: v.string(),
    sender: v.string(),
    category: v.string(),
    title: v.string(),
    content: v.string(),
  };
}

export function inboxRoutes(inbox: Inbox): Route[] {
  const role = "admin";
  const notification = v.strictObject({ ...messageEntries(), truncated: v.boolean(), read: v.boolean() });
  const updated = v.strictObject({ updated: v.number() });
  const deleted = v.strictObject({ deleted: v.number() });
  const selection = v.strictObject({
    ids: v.pipe(v.array(v.pipe(v.number(), v.integer(), v.minValue(1))), v.maxLength(MOST_IDS)),
  });
  const find = ({ id = "" }: Readonly<Record<string, string>>): Notification => {
    if (!/^\d{1,15}$/.test(id)) throw new HttpError(400, "request_invalid", "id must be a whole number", { key: "id" });
    const found = inbox.get(Number(id));
    if (found) return found;
    throw new HttpError(404, "request_invalid", `there is no notification ${id}`, {
      hint: "It may have been deleted.",
    });
  };
  return [
    route({
      ...{ method: "GET", path: BASE, role, summary: "List notifications, with the first 4,000 characters of each" },
      query: inboxQuery(),
      reply: v.strictObject({ notifications: v.array(notification), hasMore: v.boolean() }),
      handle: ({ query }) => inbox.list(query),
    }),
    route({
      ...{ method: "GET", path: `${BASE}/filters`, role, summary: "List the senders and categories in the inbox" },
      reply: v.strictObject({ senders: v.array(v.string()), categories: v.array(v.string()) }),
      handle: () => inbox.filters(),
    }),
    route({
      ...{ method: "GET", path: `${BASE}/unread-count`, role, summary: "Count the unread notifications" },
      reply: v.strictObject({ count: v.number() }),
      handle: () => ({ count: inbox.unreadCount() }),
    }),
    route({
      ...{ method: "GET", path: `${BASE}/{id}`, role, summary: "Get one notification in full" },
      reply: notification,
      handle: ({ params }) => find(params),
    }),
    route({
      ...{ method: "PUT", path: `${BASE}/{id}/read`, role, summary: "Mark one notification as read", reply: updated },
      handle: ({ params }) => ({ updated: inbox.markRead([find(params).id]) }),
    }),
    route({
      ...{ method: "PUT", path: `${BASE}/batch-read`, role, summary: "Mark these as read", reply: updated },
      body: selection,
      handle: ({ body }) => ({ updated: inbox.markRead(body.ids) }),
    }),
    route({
      ...{ method: "PUT", path: `${BASE}/read-all`, role, summary: "Mark every notification as read", reply: updated },
      handle: () => ({ updated: inbox.markRead("all") }),
    }),
    route({
      ...{ method: "DELETE", path: `${BASE}/{id}`, role, summary: "Delete one notification", reply: deleted },
      handle: ({ params }) => ({ deleted: inbox.delete([find(params).id]) }),
    }),
    route({
      ...{ method: "DELETE", path: `${BASE}/batch-delete`, role, summary: "Delete these", reply: deleted },
      body: selection,
      handle: ({ body }) => ({ deleted: inbox.delete(body.ids) }),
    }),
    route({
      ...{ method: "DELETE", path: `${BASE}/delete-all-read`, role, summary: "Delete the read ones", reply: deleted },
      handle: () => ({ deleted: inbox.delete("read") }),
    }),
    route({
      ...{ method: "DELETE", path: `${BASE}/delete-all`, role, summary: "Empty the inbox", reply: deleted },
      handle: () => ({ deleted: inbox.delete("all") }),
    }),
  ];
}
