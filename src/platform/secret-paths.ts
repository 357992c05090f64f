export const LONGEST_PATH = 1024;

/** Says what is wrong with a path, as the end of a sentence. */
export function pathFault(path: string): string | undefined {
  if (path === "") return "is empty";
  if (path.length > LONGEST_PATH) return `is longer than ${LONGEST_PATH} characters`;
  if (/\p{Cc}/u.test(path)) return "holds a control character";
  if (!path.isWellFormed()) return "is not valid Unicode";
  if (/[?#]/.test(path)) return "holds a ? or a #";
  const segments = path.split("/");
  if (segments.includes("")) return "has an empty segment";
  if (segments.includes(".") || segments.includes("..")) return "has a . or .. segment";
  return undefined;
}

/** Returns a command line to show, which acts on this store whatever the environment of the person who runs it. */
export function secretsCommand({ environment }: { readonly environment: string }, ...words: string[]): string {
  return ["obs", "secrets", ...words, "-e", environment].map(quoteForShell).join(" ");
}

export function quoteForShell(word: string): string {
  return /^[\p{L}\p{N}_@+./-]+$/u.test(word) ? word : `'${word.replaceAll("'", `'\\''`)}'`;
}

/** Where a name cannot hold a slash, exactly two hyphens stand for one. A longer run would make an empty segment. */
export function pathOfName(name: string): string {
  return name.replace(/(?<=[^-])--(?=[^-])/g, "/");
}
