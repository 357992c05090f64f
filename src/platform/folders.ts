import { existsSync } from "node:fs";
import { isAbsolute, join, resolve } from "node:path";
import type { Variables } from "./environment.ts";

export const PROJECT_FOLDER = ".obsidian";
const SYSTEM_FOLDER = "/etc/obsidian";

/** A variable cannot set aside an administrator's folder. */
export function systemFolder(variables: Variables): string {
  const other = variables.OBSIDIAN_SYSTEM_DIR;
  return other && !existsSync(SYSTEM_FOLDER) ? resolve(other) : SYSTEM_FOLDER;
}

export function userFolder(variables: Variables): string | undefined {
  return xdgFolder(variables.XDG_CONFIG_HOME, variables.HOME, ".config");
}

export function stateFolder(variables: Variables): string | undefined {
  return xdgFolder(variables.XDG_STATE_HOME, variables.HOME, ".local/state");
}

function xdgFolder(chosen: string | undefined, home: string | undefined, usual: string): string | undefined {
  // The XDG rules say that a relative path is to be ignored.
  if (chosen && isAbsolute(chosen)) return join(chosen, "obsidian");
  return home && isAbsolute(home) ? join(home, usual, "obsidian") : undefined;
}
