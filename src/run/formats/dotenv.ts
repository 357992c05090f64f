import { refuseName, refuseValue, requirePlainName, requireText } from "./refusal.ts";

/** As npm's `dotenv` reads it. */
export function dotenvAssignment(name: string, value: string): string {
  requirePlainName(name, "dotenv");
  if (name === "__proto__") refuseName(name, "dotenv", "its reader drops it");
  requireText(name, value, "dotenv");
  const written = quoted(value) ?? bare(value);
  if (written === undefined) refuseValue(name, "dotenv", "no kind of quotes keeps its quotes, backslashes and breaks");
  return `${name}=${written}`;
}

/** The format has no escape for a quote or a backslash, so the quotes must be ones that the value lacks. */
function quoted(value: string): string | undefined {
  // The closing quote would be read as part of the value, and the next variable with it.
  if (value.endsWith("\\")) return undefined;
  if (!/['\r]/.test(value)) return `'${value}'`;
  if (!/"|\\[nr]/.test(value)) return `"${value.replaceAll("\n", "\\n").replaceAll("\r", "\\r")}"`;
  return /[`\r]/.test(value) ? undefined : `\`${value}\``;
}

function bare(value: string): string | undefined {
  return /^[\s'"`]|[#\r\n\u2028\u2029]|\s$/.test(value) ? undefined : value;
}
