import * as v from "valibot";
import { ObsError } from "../../platform/errors.ts";
import { readIfPresent } from "../../platform/files.ts";
import { isRecord, parseExactJson } from "../../platform/json.ts";
import { decodeTextFile } from "../../platform/text.ts";

const VERSION = 1;

export interface StoredToken {
  readonly id: string;
  readonly role: "agent" | "admin";
  readonly agent: string | null;
  readonly created: string;
  readonly expires: string | null;
  readonly sha256: string;
}

export function readTokens(path: string): StoredToken[] {
  const bytes = readIfPresent(path);
  if (!bytes) return [];
  const content = parseExactJson(decodeTextFile(bytes, path));
  if (isRecord(content) && typeof content.version === "number" && content.version > VERSION) {
    throw new ObsError("format_too_new", `${path} has version ${content.version}, and this obs reads ${VERSION}`, {
      hint: "Upgrade obs.",
    });
  }
  const common = { created: v.string(), expires: v.nullable(v.string()), sha256: v.string() };
  const token = v.variant("role", [
    v.object({ id: v.string(), role: v.literal("agent"), agent: v.string(), ...common }),
    v.object({ id: v.string(), role: v.literal("admin"), agent: v.null(), ...common }),
  ]);
  const parsed = v.safeParse(v.object({ version: v.literal(VERSION), tokens: v.array(token) }), content);
  if (parsed.success) return parsed.output.tokens;
  throw new ObsError("file_unreadable", `the token file ${path} is damaged`, {
    hint: "Restore it, or delete it and mint the tokens again.",
  });
}

export function tokensText(tokens: readonly StoredToken[]): string {
  return `${JSON.stringify({ version: VERSION, tokens }, null, 2)}\n`;
}
