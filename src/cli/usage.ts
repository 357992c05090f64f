import { ObsError } from "../platform/errors.ts";
import { closest } from "../platform/suggest.ts";
import type { CommandLine, Mistake } from "./arguments.ts";
import { GLOBAL_FLAGS, listedUnder } from "./commands.ts";
import { synopsis } from "./help.ts";

// A misplaced argument may be a secret. So no value is repeated, and an unknown word only if it looks like a name.
const NAME_LIKE = /^(?:-[A-Za-z]|(?:--)?[a-z][a-z-]{0,23})$/;

/** Other tools have these commands, and the nearest name would mislead. */
const INSTEAD: ReadonlyMap<string, string> = new Map([
  ["obs version", "Did you mean obs --version?"],
  ["obs secrets ls", "Did you mean obs secrets list?"],
  ["obs secrets rm", "Did you mean obs secrets delete?"],
  [
    "obs config set",
    "Edit a file in .obsidian/, or give --set KEY=VALUE to one command. For a secret: obs secrets set",
  ],
]);

export function usageError(line: CommandLine, mistake: Mistake): ObsError {
  const name = ["obs", ...line.words].join(" ");
  const seeHelp = `See ${name} --help.`;
  const usage = line.spec ? `Usage: ${synopsis(line.spec)}\nExample: ${line.spec.example}` : seeHelp;
  const error = (message: string, hint: string): ObsError => new ObsError("usage", message, { hint });

  switch (mistake.kind) {
    case "unknown-command": {
      const meant = likelyCommand(line.words, mistake.word);
      const message = NAME_LIKE.test(mistake.word) ? `no command ${mistake.word}` : "no such command";
      const instead = INSTEAD.get(`${name} ${mistake.word}`);
      return error(`${name} has ${message}`, instead ?? (meant ? `Did you mean ${meant}?` : seeHelp));
    }
    case "unknown-flag": {
      const message = NAME_LIKE.test(mistake.written) ? `no flag ${mistake.written}` : "no such flag";
      return error(`${name} has ${message}`, flagHint(line, mistake.written) ?? seeHelp);
    }
    case "missing-value": {
      const { name: flag, value } = mistake.flag;
      return error(
        `--${flag} needs a value`,
        `Write --${flag} ${value}, or --${flag}=${value} if it starts with a dash.`,
      );
    }
    case "unwanted-value":
      return error(`--${mistake.flag.name} takes no value`, "Give the flag alone, or leave it out.");
    case "missing-argument":
      return error(`${name} needs ${mistake.name}`, usage);
    case "missing-command":
      return error(`${name} needs a command after --`, usage);
    case "stray-version":
      return error(`${name} has no flag --version`, `For the version of obs, run obs --version.\n${usage}`);
    case "not-text":
      return error("an argument is not UTF-8 text", "Convert it with iconv, or rename the file that it names.");
    case "extra-argument":
      if (line.spec?.wraps) return error(`${name} takes its command after --`, usage);
      return error(`${name} was given too many arguments`, `${line.spec?.summary}.\n${usage}`);
  }
}

function likelyCommand(words: readonly string[], word: string): string | undefined {
  const siblings = listedUnder(words).flatMap(({ name }) => name.split(" ")[words.length] ?? []);
  const sibling = closest(word, siblings);
  const elsewhere = listedUnder([]).filter(({ name }) => name.split(" ").includes(word));
  if (sibling && (words.length > 0 || elsewhere.length === 0)) return ["obs", ...words, sibling].join(" ");
  return elsewhere.map(({ name }) => `obs ${name}`).join(" or ") || undefined;
}

function flagHint({ spec, words }: CommandLine, written: string): string | undefined {
  const owners = listedUnder(words).filter(({ flags }) =>
    flags?.some(({ name, short }) => written === `--${name}` || (short && written === `-${short}`)),
  );
  // Several commands share a flag such as -p, and `run` is the one that people mean.
  const owner = owners.find(({ wraps }) => wraps) ?? owners[0];
  if (owner) return `It goes after the name of its command: obs ${owner.name} ${written}`;
  const known = [...(spec?.flags ?? []), ...GLOBAL_FLAGS].map(({ name }) => `--${name}`);
  const meant = closest(written, known) ?? known.find((flag) => written.length > 4 && sharesStart(flag, written));
  if (meant) return `Did you mean ${meant}?`;
  return spec?.wraps ? `The command and its own flags go after --: ${synopsis(spec)}` : undefined;
}

function sharesStart(a: string, b: string): boolean {
  return a.startsWith(b) || b.startsWith(a);
}
