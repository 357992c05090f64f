import { CORE_SCHEMA, DUMP_SCHEMA } from "js-yaml";
import type { ConfigNode, ScalarNode } from "../nodes.ts";
import { exactNumber } from "./numbers.ts";

export interface PrintOptions {
  /** Output that replaces a scalar's own. It is printed as it is, unless it holds a control character. */
  readonly textOf?: (scalar: ScalarNode) => string | undefined;
}

// What must be escaped: YAML forbids it, another parser takes it for a line break, or it would drive a terminal.
const UNPRINTABLE = /[\p{Cc}\p{Cs}\u2028\u2029\uFEFF\uFFFE\uFFFF]/u;
const EACH_UNPRINTABLE = new RegExp(UNPRINTABLE, "gu");
const NOT_PLAIN = /^(?:$|[\s?:,[\]{}#&*!|>'"%@`]|-(?:\s|$)|---|\.\.\.)|:(?:\s|$)|\s#|\s$/;
const LONGEST_IMPLICIT_KEY = 1000;

/** Block-style YAML that reads back as the same tree. The library's `dump` would print 1.10 as 1.1. */
export function printYaml(node: ConfigNode, { textOf }: PrintOptions = {}): string {
  let output = "";
  /** `lead` starts the first line and `indent` the others. After a key, a collection starts a line of its own. */
  const print = (current: ConfigNode, lead: string, indent: string, afterKey: boolean): void => {
    const space = afterKey ? " " : "";
    if (current.kind === "scalar") {
      output += `${lead}${space}${printScalar(current, textOf?.(current), indent)}\n`;
    } else if (current.kind === "list" ? current.items.length === 0 : current.entries.size === 0) {
      output += `${lead}${space}${current.kind === "list" ? "[]" : "{}"}\n`;
    } else {
      const inner = `${indent}  `;
      let start = afterKey ? `${lead}\n${indent}` : lead;
      for (const [key, child] of current.kind === "list" ? current.items.entries() : current.entries) {
        if (typeof key === "number") print(child, `${start}- `, inner, false);
        else print(child, `${start}${printKey(key, indent)}:`, inner, true);
        start = indent;
      }
    }
  };
  print(node, "", "", false);
  return output;
}

function printKey(key: string, indent: string): string {
  const text = printText(key);
  return text.length > LONGEST_IMPLICIT_KEY ? `? ${text}\n${indent}` : text;
}

function printScalar({ value, text }: ScalarNode, replacement: string | undefined, indent: string): string {
  if (replacement !== undefined) return UNPRINTABLE.test(replacement) ? quote(replacement) : replacement;
  if (typeof value === "string") return printBlock(value, indent || "  ") ?? printText(value);
  if (value === null || typeof value === "boolean" || text === String(value)) return String(value);
  // Not every way to write a number is YAML's: TOML has 0b101.
  const read = CORE_SCHEMA.resolveImplicitScalarTag(text).value;
  return typeof read === "number" && exactNumber(read, text) === value ? text : String(value);
}

/** Several lines as a literal block, where one holds them exactly without further indicators. */
function printBlock(text: string, indent: string): string | undefined {
  if (!text.includes("\n") || /^\s|\s\n$| \n| $/.test(text)) return undefined;
  if (UNPRINTABLE.test(text.replaceAll("\n", ""))) return undefined;
  const endsLine = text.endsWith("\n");
  const lines = (endsLine ? text.slice(0, -1) : text).split("\n");
  return `${endsLine ? "|" : "|-"}\n${lines.map((line) => line && indent + line).join("\n")}`;
}

/** Also quotes what only YAML 1.1 takes for another type, such as `no` and dates, for the sake of other readers. */
function printText(text: string): string {
  if (NOT_PLAIN.test(text) || UNPRINTABLE.test(text)) return quote(text);
  return DUMP_SCHEMA.checkImplicitScalarTag(text).tagName === "tag:yaml.org,2002:str" ? text : quote(text);
}

function quote(text: string): string {
  const escaped = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return JSON.stringify(text).replace(EACH_UNPRINTABLE, escaped);
}
