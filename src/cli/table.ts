import { toJson } from "../platform/json.ts";
import { print } from "../platform/stdio.ts";
import { printable } from "../platform/text.ts";

/** One very long cell does not push every other row's next column aside. */
const WIDEST_PADDED = 48;

/** Returns aligned columns, a line for each row. A heading is simply the first row. Control characters are escaped. */
export function formatTable(rows: readonly (readonly string[])[], indent = ""): string {
  const cells = rows.map((row) => row.map(printable));
  const widths: number[] = [];
  for (const row of cells) {
    for (const [column, { length }] of row.entries()) {
      if (length <= WIDEST_PADDED) widths[column] = Math.max(widths[column] ?? 0, length);
    }
  }
  const line = (row: readonly string[]): string => row.map((cell, at) => cell.padEnd(widths[at] ?? 0)).join("  ");
  return cells.map((row) => `${indent}${line(row).trimEnd()}\n`).join("");
}

/** An agent chose some of the text. JSON leaves DEL and the C1 controls bare, and a terminal obeys some of them. */
export function printJson(value: unknown): void {
  print(`${toJson(value).replace(/\p{Cc}/gu, (control) => `\\u00${control.charCodeAt(0).toString(16)}`)}\n`);
}
