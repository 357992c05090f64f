import { ObsError } from "./errors.ts";

/** Returns the text that `bytes` encode exactly, or undefined if they are not UTF-8. */
export function exactText(bytes: Uint8Array): string | undefined {
  // A decoder is slow to make. Bad bytes read as U+FFFD, so only text that has one needs it.
  const text = toBuffer(bytes).toString();
  if (!text.includes("\uFFFD")) return text;
  try {
    return new TextDecoder("utf-8", { fatal: true, ignoreBOM: true }).decode(bytes);
  } catch {
    return undefined;
  }
}

export function toBuffer(content: string | Uint8Array): Buffer {
  if (typeof content === "string") return Buffer.from(content);
  // Asking a small array for its buffer makes the engine allocate one.
  if (Buffer.isBuffer(content)) return content;
  return Buffer.from(content.buffer, content.byteOffset, content.byteLength);
}

/** Reads a text file as editors save it (BOM, UTF-16, CRLF) into the clean form. Never use it on a secret's value. */
export function decodeTextFile(bytes: Uint8Array, source: string): string {
  const text = decodeByMark(toBuffer(bytes));
  if (text === undefined || text.includes("\0")) {
    const lines = toBuffer(bytes).toString("latin1").split("\n");
    const bad = lines.findIndex((line) => line.includes("\0") || exactText(Buffer.from(line, "latin1")) === undefined);
    throw new ObsError("config_syntax", "the file is neither UTF-8 nor UTF-16 with a byte order mark", {
      place: { source, line: Math.max(bad, 0) + 1 },
      hint: "Save it as UTF-8.",
    });
  }
  // A run is matched once, whatever ends it. Trying each of its characters in turn would take quadratic time.
  return text.replace(/^\uFEFF+/, "").replace(/\r+\n?/g, (run) => "\n".repeat(run.endsWith("\n") ? 1 : run.length));
}

function decodeByMark(bytes: Buffer): string | undefined {
  const mark = bytes.length >= 2 && bytes.length % 2 === 0 ? bytes.readUInt16BE(0) : 0;
  if (mark === 0xfffe) return bytes.toString("utf16le");
  if (mark === 0xfeff) return Buffer.from(bytes).swap16().toString("utf16le");
  return exactText(bytes);
}

/** Escapes control characters, so that users' text cannot start a line or drive a terminal. */
export function printable(text: string): string {
  return text.replace(/\p{Cc}/gu, (character) =>
    character === "\n" ? "\\n" : `\\x${character.charCodeAt(0).toString(16).padStart(2, "0")}`,
  );
}

export function plural(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}
