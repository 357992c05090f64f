import { readdirSync } from "node:fs";
import { join } from "node:path";
import { type Browser, chromium, type Page } from "playwright-core";
import { requireProgram } from "../../scripts/programs/install.ts";
import { InboxDatabase } from "../../src/server/inbox/database.ts";
import { Inbox, type Message } from "../../src/server/inbox/inbox.ts";
import type { Project } from "./project.ts";

/** Without these, Chromium calls its maker's servers. */
const QUIET = ["--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync"];

export function launchBrowser(): Promise<Browser> {
  return chromium.launch({ executablePath: requireProgram("chromium"), args: ["--disable-gpu", ...QUIET] });
}

export async function signIn(page: Page, address: string, token: string) {
  await page.goto(address);
  await page.getByLabel("Admin token").fill(token);
  await page.keyboard.press("Enter");
  await page.locator(".connection.live").waitFor();
}

export async function openView(page: Page, title: string) {
  await page.getByRole("link", { name: title }).click();
  await page.getByRole("heading", { name: title, level: 1 }).waitFor();
}

/** Replaces the inbox of the project's broker, so that items can have any time and text. Give the oldest first. */
export function fillInbox(project: Project, messages: (Message & { time: number })[]) {
  const brokers = join(project.state, "broker");
  const database = new InboxDatabase(join(brokers, readdirSync(brokers)[0]!));
  const inbox = new Inbox(database);
  database.transaction(() => {
    inbox.delete("all");
    for (const message of messages) inbox.add(message, message.time);
  });
  database.close();
}
