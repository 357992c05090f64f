import { createHash } from "node:crypto";
import { join } from "node:path";
import type { Variables } from "../../platform/environment.ts";
import { ObsError } from "../../platform/errors.ts";
import { readIfPresent, writeSafely } from "../../platform/files.ts";
import { stateFolder } from "../../platform/folders.ts";
import { isRecord, parseExactJson, toJson } from "../../platform/json.ts";
import { withLock } from "../../platform/lock.ts";
import { toBuffer } from "../../platform/text.ts";
import type { SourcePart } from "./source.ts";

const VERSION = 1;

export interface Copy {
  readonly parts: readonly SourcePart[];
  /** When this content was first seen. */
  readonly savedAt: string;
}

export function serialiseParts(parts: readonly SourcePart[]): string {
  return toJson(
    parts.map((part) => ("bytes" in part ? { ...part, bytes: toBuffer(part.bytes).toString("base64") } : part)),
  );
}

/** What a `stale_ok` source last gave to a config that was valid. */
export class LastGoodCopy {
  readonly #path: string | undefined;

  /** `identity` is all that decides what the source gives. */
  constructor(identity: string, variables: Variables) {
    const state = stateFolder(variables);
    this.#path = state && join(state, "sources", `${createHash("sha256").update(identity).digest("hex")}.json`);
  }

  /** A copy that is damaged is no copy. One from a newer obs is refused, so that `save` leaves it alone. */
  read(): Copy | undefined {
    const bytes = this.#path && readIfPresent(this.#path);
    const stored = bytes && parseExactJson(bytes.toString());
    if (isRecord(stored) && Number(stored.version) > VERSION) {
      throw new ObsError("format_too_new", `a newer obs wrote ${this.#path}`, {
        hint: "Upgrade obs, or delete the file.",
      });
    }
    if (!isRecord(stored) || stored.version !== VERSION || !Array.isArray(stored.parts)) return undefined;
    if (!stored.parts.every((part) => isRecord(part) && typeof part.name === "string")) return undefined;
    const parts = stored.parts.map((part) =>
      "bytes" in part ? { ...part, bytes: Buffer.from(String(part.bytes), "base64") } : part,
    );
    return { parts, savedAt: String(stored.savedAt) };
  }

  async save(parts: readonly SourcePart[]): Promise<void> {
    const path = this.#path;
    const text = serialiseParts(parts);
    const stored = this.read();
    if (!path || (stored && serialiseParts(stored.parts) === text)) return;
    const content = `{"version":${VERSION},"savedAt":"${new Date().toISOString()}","parts":${text}}\n`;
    await withLock(`${path}.lock`, () => writeSafely(path, content));
  }
}
