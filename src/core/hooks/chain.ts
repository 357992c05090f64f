import { closeSync, existsSync, openSync, readFileSync, readlinkSync, rmSync, writeSync } from "node:fs";
import { join } from "node:path";
import { type Variables, variable } from "../../platform/environment.ts";
import { CHAIN_VARIABLE } from "../../platform/handover.ts";
import { LIMITS, limitExceeded } from "../../platform/limits.ts";
import { HANDLER_VARIABLE } from "./folders.ts";

/** A handler's process gets this. It proves nothing by itself: it says where to ask the obs that started it. */
interface Ticket {
  readonly depth: number;
  readonly id: string;
  readonly pid: number;
  /** That obs lists here, for each ticket, the handlers that are running now. */
  readonly file: string | undefined;
}

interface Roster {
  readonly descriptor: number;
  readonly file: string;
}

const OWN_DESCRIPTORS = "/proc/self/fd";

/**
 * Tells a nested obs which handlers led to it. A ticket holds only while its handler runs, and only the outer obs
 * can say so, so a variable that was typed, copied or left over skips no gate.
 */
export class HandlerChain {
  /** Holds the keys of the handlers that led to this process. */
  readonly callers: ReadonlySet<string>;
  /** The variables say that a handler started this process, and no obs confirms it. */
  readonly isUnconfirmed: boolean;
  readonly #depth: number;
  readonly #temporary: string;
  /** Each plugin's host and each command has one ticket, and the keys of its calls under way. */
  readonly #processes = new Map<string, { readonly id: string; readonly running: string[] }>();
  #roster: Roster | false | undefined;

  constructor(variables: Variables) {
    const ticket = ticketIn(variables);
    this.callers = new Set(ticket && confirmed(ticket));
    this.isUnconfirmed = this.callers.size === 0 && Boolean(variable(variables, HANDLER_VARIABLE));
    this.#depth = (ticket?.depth ?? 0) + 1;
    this.#temporary = variables.TMPDIR || "/tmp";
    if (this.#depth <= LIMITS.eventNesting) return;
    throw limitExceeded("the nesting of obs in its handlers", `${LIMITS.eventNesting} levels`, {
      hint: "Look for handlers that run obs, and so raise their own event.",
    });
  }

  /** Adds the ticket for one command or plugin. */
  environmentFor(owner: string, environment: ReadonlyMap<string, string>): Map<string, string> {
    this.#roster ??= openRoster(this.#temporary);
    const file = this.#roster ? this.#roster.file : undefined;
    const ticket: Ticket = { depth: this.#depth, id: this.#process(owner).id, pid: process.pid, file };
    return new Map(environment).set(CHAIN_VARIABLE, JSON.stringify(ticket));
  }

  /** Vouches for a handler until the returned function is called. */
  enter(owner: string, key: string): () => void {
    const { running } = this.#process(owner);
    running.push(key);
    this.#publish();
    return () => {
      running.splice(running.indexOf(key), 1);
      this.#publish();
    };
  }

  close(): void {
    if (!this.#roster) return;
    closeSync(this.#roster.descriptor);
    if (!this.#roster.file.startsWith("/proc/")) rmSync(this.#roster.file, { force: true });
    this.#roster = false;
  }

  #process(owner: string): { readonly id: string; readonly running: string[] } {
    const known = this.#processes.get(owner) ?? { id: crypto.randomUUID(), running: [] };
    this.#processes.set(owner, known);
    return known;
  }

  /** Only the first line counts, so one write replaces the list. */
  #publish(): void {
    if (!this.#roster) return;
    const busy = [...this.#processes.values()].filter(({ running }) => running.length > 0);
    const list = Object.fromEntries(busy.map(({ id, running }) => [id, [...this.callers, ...running]]));
    try {
      writeSync(this.#roster.descriptor, `${JSON.stringify(list)}\n`, 0);
    } catch {
      // A nested obs then meets every gate.
      this.close();
    }
  }
}

/** With /proc the file needs no name, so it ends with this process, however that ends. */
function openRoster(folder: string): Roster | false {
  try {
    const file = join(folder, `obs-handlers-${crypto.randomUUID()}`);
    const descriptor = openSync(file, "wx", 0o600);
    if (!existsSync(OWN_DESCRIPTORS)) return { descriptor, file };
    rmSync(file);
    return { descriptor, file: `/proc/${process.pid}/fd/${descriptor}` };
  } catch {
    return false;
  }
}

function ticketIn(variables: Variables): Ticket | undefined {
  const text = variable(variables, CHAIN_VARIABLE);
  if (!text) return undefined;
  try {
    const ticket: Ticket = JSON.parse(text);
    return Number.isInteger(ticket.depth) && ticket.depth > 0 && ticket.pid > 0 ? ticket : undefined;
  } catch {
    return undefined;
  }
}

function confirmed({ id, pid, file = "" }: Ticket): string[] {
  try {
    if (existsSync(OWN_DESCRIPTORS)) {
      // An obs that was upgraded while it runs is still obs.
      const program = readlinkSync(`/proc/${pid}/exe`).replace(/ \(deleted\)$/, "");
      if (program !== readlinkSync("/proc/self/exe") || !new RegExp(`^/proc/${pid}/fd/\\d+$`).test(file)) return [];
      if (!readlinkSync(file).includes("/obs-handlers-")) return [];
    } else process.kill(pid, 0);
    const keys: unknown = JSON.parse(readFileSync(file, "utf8").split("\n")[0] ?? "")[id];
    return Array.isArray(keys) ? keys : [];
  } catch {
    return [];
  }
}
