import { requirePortableName, requireText } from "./refusal.ts";

/**
 * One line of ASCII. PowerShell takes curly quotes for quotes, decodes a program's output by the console's code page
 * and splits it into lines, so all else is escaped.
 */
export function powershellAssignment(name: string, value: string | null): string {
  requirePortableName(name, "pwsh");
  if (value === null) return `$env:${name} = $null`;
  requireText(name, value, "pwsh");
  const escaped = value
    .replace(/["$`]/g, "`$&")
    .replace(/[^ -~]/gu, (character) => `\`u{${character.codePointAt(0)?.toString(16)}}`);
  return `$env:${name} = "${escaped}"`;
}
