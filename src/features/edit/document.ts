import { isMap, isScalar, LineCounter, type ParsedNode, parseDocument, type YAMLMap } from "yaml";
import { quoted as doubleQuoted } from "../../config/edit/text.ts";
import { ObsError } from "../../platform/errors.ts";
import { leftoverBehind } from "../../platform/leftovers.ts";
import { pathFault } from "../../platform/secret-paths.ts";
import { exactText } from "../../platform/text.ts";
import type { StoredSecret } from "../../providers/contract.ts";

// The file is YAML in which every value is text. Whatever YAML would read as less than was typed is refused.

const BINARY = "tag:yaml.org,2002:binary";
const PLAIN = /^[\w/][\w./@+=-]*(?::[\w./@+=-]+)*$/;
/** Editors leave these lines alone: none has a control character, or white space at its end. */
const BLOCK = /^(?=\S)(?:(?:[ -~]*[!-~])?\n)+(?:[ -~]*[!-~])?$/;
const LONGEST_BLOCK = 64 * 1024;
const QUOTE = "Put the value in single quotes.";
const LINES = "For several lines, put | after the colon and indent them. For a field, put a space after its colon.";

export function printSecrets(secrets: ReadonlyMap<string, StoredSecret>): string {
  const lines = [...secrets].map(([path, secret]) => {
    if ("value" in secret) return `${quoted(path)}: ${printValue(secret.value, "  ")}\n`;
    const fields = [...secret.fields].map(([name, value]) => `\n  ${quoted(name)}: ${printValue(value, "    ")}`);
    return `${quoted(path)}:${fields.join("") || " {}"}\n`;
  });
  return lines.join("");
}

function printValue(bytes: Uint8Array, indent: string): string {
  const text = exactText(bytes);
  if (text === undefined) return `!!binary ${Buffer.from(bytes).toString("base64")}`;
  if (text.length > LONGEST_BLOCK || text.endsWith("\n\n") || !BLOCK.test(text)) return quoted(text);
  const lines = text.replace(/\n$/, "").split("\n");
  return [text.endsWith("\n") ? "|" : "|-", ...lines.map((line) => line && indent + line)].join("\n");
}

function quoted(text: string): string {
  if (text.length <= LONGEST_BLOCK && PLAIN.test(text)) return text;
  if (!/[^ -&(-~]/.test(text)) return `'${text}'`;
  return doubleQuoted(text);
}

/** No error quotes the text, since any part of it may be a secret. */
export function parseSecrets(text: string): Map<string, StoredSecret> {
  const lineCounter = new LineCounter();
  const mistake = (offset: number, problem: string, hint: string): ObsError =>
    new ObsError("edit_failed", `line ${lineCounter.linePos(offset).line} ${problem}`, { hint });
  // The parser's own check for repeated keys takes quadratic time.
  const options = { schema: "failsafe", uniqueKeys: false, resolveKnownTags: false, lineCounter } as const;
  const lines = text.replaceAll("\r\n", "\n");
  const { contents, errors } = parseDocument(lines, options);
  const leftover = errors[0] && leftoverBehind(lines, errors[0].pos[0]);
  if (leftover) throw mistake(leftover.offset, `has ${leftover.what}`, leftover.hint);
  if (errors[0]) throw mistake(errors[0].pos[0], "is not valid YAML", `Write PATH: VALUE. ${QUOTE}`);

  const bytesOf = (node: ParsedNode | null, offset: number): Uint8Array => {
    if (!isScalar(node) || node.anchor || (node.tag && node.tag !== BINARY)) {
      throw mistake(offset, "has a value that YAML does not read as text", QUOTE);
    }
    const { source, type, tag, comment } = node;
    if (type === "PLAIN" && comment) throw mistake(offset, "has a # that would cut its value short", QUOTE);
    if (type === "PLAIN" && source === "") throw mistake(offset, "has no value", "Write '' for an empty one.");
    // YAML joins such lines with spaces, and takes a field with no space after its colon for a value.
    const isBlock = type === "BLOCK_LITERAL" || type === "BLOCK_FOLDED";
    if (!isBlock && !tag && lineCounter.linePos(node.range[1]).line !== lineCounter.linePos(offset).line) {
      throw mistake(offset, "has a value that runs on to another line", LINES);
    }
    if (!source.isWellFormed()) throw mistake(offset, "has an escape that is no character", QUOTE);
    if (!tag) return Buffer.from(source);
    const bytes = Buffer.from(source, "base64");
    if (bytes.toString("base64") === source.replace(/\s/g, "")) return bytes;
    throw mistake(offset, "is not whole base64", "Remove !!binary if the value is text.");
  };
  const entriesOf = <T>(
    map: YAMLMap.Parsed,
    read: (node: ParsedNode | null, offset: number, name: string) => T,
  ): Map<string, T> => {
    const entries = new Map<string, T>();
    for (const { key, value } of map.items) {
      const offset = key?.range[0] ?? map.range[0];
      if (!isScalar(key)) throw mistake(offset, "does not start with a name", "Write PATH: VALUE.");
      if (entries.has(key.source)) throw mistake(offset, "repeats an earlier name", "Keep one of the two.");
      entries.set(key.source, read(value, offset, key.source));
    }
    return entries;
  };

  if (contents === null) return new Map();
  if (!isMap(contents))
    throw mistake(contents.range[0], "is not PATH: VALUE", "Put a colon and a space after the path.");
  return entriesOf(contents, (node, offset, path): StoredSecret => {
    const fault = pathFault(path);
    if (fault) throw mistake(offset, `has a path that ${fault}`, "A path is names joined by single slashes.");
    const hasFields = isMap(node) && (!node.flow || node.items.length === 0);
    return hasFields ? { fields: entriesOf(node, bytesOf) } : { value: bytesOf(node, offset) };
  });
}
