import { mkdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { brokerFolder } from "../../src/server/broker.ts";
import { databasePath, InboxDatabase } from "../../src/server/inbox/database.ts";
import { Inbox, type Message } from "../../src/server/inbox/inbox.ts";
import { type Project, REPOSITORY } from "../support/project.ts";

export const INBOX = "/api/notifications/boss";

export function folderOf({ root, env }: Project) {
  const folder = brokerFolder({ root, environment: "development", variables: env } as any);
  mkdirSync(folder, { recursive: true, mode: 0o700 });
  return folder;
}

export function runSql(app: Project, sql: string) {
  const database = new DatabaseSync(databasePath(folderOf(app)));
  database.exec(sql);
  database.close();
}

export function withSample(app: Project) {
  runSql(app, readFileSync(join(REPOSITORY, "test", "samples", "inbox-v1.sql"), "utf8"));
  return app;
}

export function addNotifications(app: Project, messages: Partial<Message>[]) {
  const database = new InboxDatabase(folderOf(app));
  const usual = { sender: "obs", category: "review", title: "A title", content: "" };
  database.transaction(() => messages.map((message) => new Inbox(database).add({ ...usual, ...message })));
  database.close();
}
