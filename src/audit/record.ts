import { sha256 } from "../platform/digest.ts";
import { ObsError } from "../platform/errors.ts";

export const AUDIT_RESULTS = ["success", "denied", "not_found", "error"] as const;
export type AuditResult = (typeof AUDIT_RESULTS)[number];

/** What a record says of who asked. Every `Caller` is one. */
export interface AuditCaller {
  /** This is undefined for the OS user. */
  readonly agentId: string | undefined;
  readonly environment: string;
  /** A broker's client has these: its token's ID, and its IP address or `unix`. */
  readonly tokenId?: string | undefined;
  readonly peer?: string | undefined;
}

/** An entry says what happened. No field may hold a secret value. */
export interface AuditEntry {
  readonly action: string;
  /** A secret's path, a config key, or whatever else the event is about. */
  readonly path: string;
  readonly result: AuditResult;
  /** `secret.access` unless given. */
  readonly event?: string | undefined;
  readonly provider?: string | undefined;
  readonly field?: string | undefined;
  readonly version?: string | undefined;
  /** These describe the request that a proxy was asked to add a secret to. The path has no query. */
  readonly request_host?: string | undefined;
  readonly request_method?: string | undefined;
  readonly request_path?: string | undefined;
  /** These describe a vetoed tool call. The reason is masked. */
  readonly tool?: string | undefined;
  readonly reason?: string | undefined;
  /** A grant of approval lasts until then. */
  readonly expires_at?: string | undefined;
  readonly cached?: boolean | undefined;
  readonly duration_ms?: number | undefined;
  /** An error's code. */
  readonly error?: string | undefined;
  /** The variable or flag that an override came from. */
  readonly origin?: string | undefined;
  /** Of the remains of an interrupted write. */
  readonly torn_bytes?: number | undefined;
  readonly torn_sha256?: string | undefined;
  /** A rollover's record gives the size of all the chain's earlier files. */
  readonly bytes_before?: number | undefined;
}

/** An entry with its caller's fields. The log's own entries have none. */
export interface SignedEntry extends AuditEntry {
  readonly agent?: string | undefined;
  readonly environment?: string | undefined;
  /** The project is named by its root folder. It is null outside any, and absent from the first release's records. */
  readonly project?: string | null | undefined;
  readonly token_id?: string | undefined;
  readonly peer?: string | undefined;
}

/** The process that writes a record. */
export interface Writer {
  readonly user: string;
  readonly host: string;
  readonly pid: number;
}

/** A place in the chain. */
export interface Link {
  readonly seq: number;
  readonly hash: string;
}

export interface AuditRecord extends SignedEntry, Writer, Link {
  readonly v: number;
  readonly timestamp: string;
  readonly event: string;
  readonly agent: string;
  readonly severity: string;
  readonly prev: string;
}

export const CHAIN_START: Link = { seq: 0, hash: "0".repeat(64) };
export const RECOVERY_EVENT = "audit.recovered";
export const ROLLOVER_EVENT = "audit.rollover";

const FORMAT_VERSION = 1;
const SEVERITIES = { success: "info", not_found: "warning", error: "error", denied: "critical" } as const;
const SEAL_LENGTH = ',"hash":""}'.length + 64;

/** One line for each entry, chained after `last`. A line's hash covers all of its text before the hash. */
export function sealEntries(entries: readonly SignedEntry[], last: Link, writer: Writer): { text: string; last: Link } {
  const timestamp = new Date().toISOString();
  let { seq, hash } = last;
  let text = "";
  for (const { event = "secret.access", agent = writer.user, ...details } of entries) {
    const severity = event === RECOVERY_EVENT ? "warning" : SEVERITIES[details.result];
    seq++;
    const record = { v: FORMAT_VERSION, seq, timestamp, event, agent, ...details, severity, ...writer, prev: hash };
    const body = JSON.stringify(record).slice(0, -1);
    hash = sha256(body);
    text += `${body},"hash":"${hash}"}\n`;
  }
  return { text, last: { seq, hash } };
}

/** Undefined if the line does not have a record's shape. Its hash is not checked. */
export function parseRecord(line: string, file: string): AuditRecord | undefined {
  let record: Partial<AuditRecord> | null;
  try {
    record = JSON.parse(line);
  } catch {
    return undefined;
  }
  if (typeof record?.v !== "number" || typeof record.hash !== "string") return undefined;
  if (record.v > FORMAT_VERSION) {
    throw new ObsError("format_too_new", `${file} has records of format ${record.v}, which this obs cannot read`, {
      hint: "Upgrade obs, or move the file aside to start a new log.",
    });
  }
  return Number.isSafeInteger(record.seq) ? (record as AuditRecord) : undefined;
}

const OWN_LINE = /^\{"v":1,"seq":(\d{1,15}),.*"hash":"([\da-f]{64})"\}$/;

/** Like `parseRecord`, for the link alone. A line whose hash holds needs no parsing, which is slow the first time. */
export function linkOf(line: string, file: string): Link | undefined {
  const [, seq, hash] = OWN_LINE.exec(line) ?? [];
  const link = hash === undefined ? undefined : { seq: Number(seq), hash };
  return link && isIntact(line, link) ? link : parseRecord(line, file);
}

export function isIntact(line: string, { hash }: Link): boolean {
  return line.endsWith(`,"hash":"${hash}"}`) && sha256(line.slice(0, -SEAL_LENGTH)) === hash;
}

/** A line without what an editor or a checkout on another system may have added. */
export function cleanLine(content: Buffer | string): string {
  const line = content.toString();
  return line.slice(line.startsWith("\uFEFF") ? 1 : 0, line.endsWith("\r") ? -1 : undefined);
}
