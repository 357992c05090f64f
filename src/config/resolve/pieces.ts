import { ObsError } from "../../platform/errors.ts";
import { LIMITS, limitExceeded } from "../../platform/limits.ts";
import { exactText, toBuffer } from "../../platform/text.ts";
import { quoted } from "../edit/text.ts";
import { type Filter, type Origin, type Piece, type ScalarNode, type SecretPiece, scalar } from "../nodes.ts";
import { REDACTED } from "../values.ts";

export function isSecretPiece(piece: Piece): piece is SecretPiece {
  return typeof piece === "object" && "reference" in piece;
}

export function piecesOf(node: ScalarNode): readonly Piece[] {
  return node.pending ?? [node.bytes ?? (node.value === null ? "" : node.text)];
}

/** Joins pieces into text, or keeps them for later if one is a secret. */
export function joinPieces(pieces: readonly Piece[], origin: Origin): ScalarNode {
  checkValueSize(sizeOf(pieces));
  if (pieces.some(isSecretPiece)) return { ...scalar(REDACTED, origin), sensitive: true, pending: pieces };
  if (pieces.every((piece) => typeof piece === "string")) return scalar(pieces.join(""), origin);
  const buffers = (pieces as readonly (string | Uint8Array)[]).map(toBuffer);
  const bytes = buffers.length === 1 ? (buffers[0] as Buffer) : Buffer.concat(buffers);
  const text = exactText(bytes);
  return text === undefined ? { ...scalar(bytes.toString(), origin), bytes: Buffer.from(bytes) } : scalar(text, origin);
}

export function checkValueSize(size: number): void {
  if (size <= LIMITS.configFileBytes) return;
  throw limitExceeded("the value, once expanded,", "16 MiB", { hint: "Look for references that repeat each other." });
}

/** A secret that is not fetched yet counts as this much, so that repeating one is bounded too. */
const SECRET_WEIGHT = 256;

export function sizeOf(pieces: readonly Piece[]): number {
  let size = 0;
  for (const piece of pieces) {
    if (!isSecretPiece(piece)) size += piece.length;
    else size += SECRET_WEIGHT + (Array.isArray(piece.fallback) ? sizeOf(piece.fallback) : 0);
  }
  return size;
}

export function applyFilters(content: string | Uint8Array, filters: readonly Filter[]): Buffer {
  return filters.reduce(applyFilter, toBuffer(content));
}

function applyFilter(bytes: Buffer, filter: Filter): Buffer {
  if (bytes.length > LIMITS.configFileBytes) {
    throw limitExceeded("the filtered value", "16 MiB", { hint: "Use fewer filters." });
  }
  // Latin-1 maps each byte to one character, so these work on any bytes.
  const text = bytes.toString("latin1");
  switch (filter) {
    case "base64":
      return Buffer.from(bytes.toString("base64"));
    case "base64d":
      return decodeBase64(text);
    case "json":
      return jsonString(bytes);
    case "url":
      return Buffer.from(
        text.replace(/[^\w.~-]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, "0")}`),
      );
    case "trim": {
      const isContent = (byte: number): boolean => byte !== 32 && (byte < 9 || byte > 13);
      return bytes.subarray(Math.max(bytes.findIndex(isContent), 0), bytes.findLastIndex(isContent) + 1);
    }
  }
}

function jsonString(bytes: Buffer): Buffer {
  const text = exactText(bytes);
  if (text !== undefined) return Buffer.from(quoted(text));
  throw new ObsError("config_reference", "the value given to |json is not UTF-8 text", { hint: "Use |base64|json." });
}

function decodeBase64(text: string): Buffer {
  const digits = text.replace(/[ \t\r\n]/g, "").replace(/={1,2}$/, "");
  // The runtime's decoder skips what it does not know, which would hand over a different value.
  if (/[^\w+/-]/.test(digits) || digits.length % 4 === 1) {
    throw new ObsError("config_reference", "the value given to |base64d is not base64", {
      hint: "Remove the filter, or store the value encoded.",
    });
  }
  return Buffer.from(digits, "base64");
}
