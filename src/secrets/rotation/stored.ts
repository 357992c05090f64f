import * as v from "valibot";
import { ObsError } from "../../platform/errors.ts";
import { isRecord } from "../../platform/json.ts";

const VERSION = 1;

export function printStored(content: object): string {
  return `${JSON.stringify({ version: VERSION, ...content })}\n`;
}

/** Undefined if it is damaged. */
export function parseStored<T>(schema: v.GenericSchema<T>, text: string, source: string): T | undefined {
  let stored: unknown;
  try {
    stored = JSON.parse(text.trim());
  } catch {
    return undefined;
  }
  if (!isRecord(stored)) return undefined;
  if (typeof stored.version === "number" && stored.version > VERSION) {
    throw new ObsError("format_too_new", `${source} was written by a newer obs`, { hint: "Upgrade obs." });
  }
  const result = v.safeParse(schema, stored);
  return stored.version === VERSION && result.success ? result.output : undefined;
}

export function time(): v.GenericSchema<string> {
  return v.pipe(v.string(), v.isoTimestamp());
}
