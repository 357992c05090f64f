import type { Broker } from "../broker.ts";
import { InboxDatabase } from "./database.ts";

const opened = new WeakMap<Broker, InboxDatabase>();

/** One connection for all of a broker's parts. It closes after the clean-up that any of them adds later. */
export function databaseOf(broker: Broker): InboxDatabase {
  const known = opened.get(broker);
  if (known) return known;
  const database = new InboxDatabase(broker.folder);
  opened.set(broker, database);
  broker.onClose(() => database.close());
  return database;
}
