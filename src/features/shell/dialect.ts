import { ObsError } from "../../platform/errors.ts";
import { fishAssignment, shAssignment } from "../../run/formats/shell.ts";

const SHELLS = ["bash", "zsh", "fish"] as const;
export type Shell = (typeof SHELLS)[number];

export function shellNamed(name: string | undefined): Shell {
  const shell = SHELLS.find((each) => each === name);
  if (shell) return shell;
  throw new ObsError("usage", `there is no hook for the shell ${name}`, { hint: `Name one of ${SHELLS.join(", ")}.` });
}

/** Says what the hook is to do, and to remember for the next prompt. */
export interface Update {
  /** `null` unsets a variable. */
  readonly changes: ReadonlyMap<string, string | null>;
  /** The hook watches these files. Its check gives `seen` while none of them changes. */
  readonly files: readonly string[];
  readonly seen: string;
  /** The memo is handed back with the next call. */
  readonly memo: string;
  /** The note is shown once the changes are made. */
  readonly note: string | undefined;
}

export function words(shell: Shell, texts: readonly string[]): string {
  const escaped = (text: string): string =>
    shell === "fish" ? text.replace(/['\\]/g, "\\$&") : text.replaceAll("'", "'\\''");
  return texts.map((text) => `'${escaped(text)}'`).join(" ");
}

export function assignment(shell: Shell, name: string, value: string | null): string {
  return (shell === "fish" ? fishAssignment : shAssignment)(name, value);
}

/** Says why the shell cannot take this name, if it cannot. */
export function nameRefusal(shell: Shell, name: string, value: string | null): string | undefined {
  try {
    assignment(shell, name, value);
  } catch (error) {
    if (!(error instanceof ObsError)) throw error;
    if (error.code === "env_name_invalid") return error.message;
  }
  return undefined;
}

/** Writes one block, so that a shell runs no part of a script that was cut short. */
export function updateScript(shell: Shell, { changes, files, seen, memo, note }: Update): string {
  const remember = (name: string, ...values: string[]): string => {
    if (shell === "fish") return `set -g ${name} ${words(shell, values)}`;
    return name === "_obs_files" ? `${name}=(${words(shell, values)})` : `${name}=${words(shell, values)}`;
  };
  const steps = [
    ...[...changes].map(([name, value]) => assignment(shell, name, value)),
    remember("_obs_files", ...files),
    remember("_obs_seen", seen),
    remember("_obs_memo", memo),
    ...(note ? [`printf '%s\\n' ${words(shell, [note])} >&2`] : []),
  ];
  return shell === "fish" ? `begin\n${steps.join("\n")}\nend\n` : `{\n${steps.join(" &&\n")}\n}\n`;
}
