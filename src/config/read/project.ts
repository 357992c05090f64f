import { existsSync, readdirSync, realpathSync } from "node:fs";
import { dirname, join } from "node:path";
import { ObsError } from "../../platform/errors.ts";
import { brokenLink, brokenLinkAt, isAbsent, statIfPresent, unreadable } from "../../platform/files.ts";
import { PROJECT_FOLDER } from "../../platform/folders.ts";
import { damagedPath, isDamagedPath } from "../../platform/undecoded.ts";

export const EXTENSIONS: readonly string[] = [".yaml", ".yml", ".json", ".toml"];

/** Names the file that holds the path of a project's parent. */
export const EXTENDS = "extends";

/** Lists the names that make a `.obsidian` folder a project's. */
export function projectMarks(): string[] {
  return ["env", EXTENDS, ...EXTENSIONS.map((ending) => `config${ending}`)];
}

/** Finds the nearest folder upward whose `.obsidian/` is ours: a notes app uses the same name. */
export function findProject(start: string): string | undefined {
  refuseUnreachableProject(start);
  return findUpward(start, holdsProject);
}

export function holdsProject(folder: string): boolean {
  const candidate = join(folder, PROJECT_FOLDER);
  const link = brokenLinkAt(candidate);
  if (link && !isPlanted(folder, link.uid)) throw brokenLink(candidate);
  if (!existsSync(candidate) || isPlanted(folder, statIfPresent(candidate)?.uid)) return false;
  return namesIn(candidate).some(isProjectMark);
}

export function realPathOf(path: string): string {
  try {
    return realpathSync(path);
  } catch {
    return path;
  }
}

/** A config.YAML is not read, but it must get its warning and not leave the folder to a project further up. */
function isProjectMark(name: string): boolean {
  return name === "env" || name === EXTENDS || /^config\.(?:ya?ml|json[c5]?|toml)(?:\.txt)?$/i.test(name);
}

/** No path leads into a folder whose name is not UTF-8, so the search would pass its project by for one further up. */
function refuseUnreachableProject(start: string): void {
  for (let folder = start, up = "."; isDamagedPath(folder); folder = dirname(folder), up += "/..") {
    if (start !== process.cwd() || existsSync(`${up}/${PROJECT_FOLDER}`)) throw damagedPath(folder);
  }
}

/** Finds the top of the git repository that holds the project, or else the project's root. */
export function findRepository(root: string): string {
  return findUpward(root, (folder) => existsSync(join(folder, ".git"))) ?? root;
}

export function findUpward(start: string, isWanted: (folder: string) => boolean): string | undefined {
  for (let folder = start; ; folder = dirname(folder)) {
    if (isWanted(folder)) return folder;
    if (folder === dirname(folder)) return undefined;
  }
}

/** Anyone can leave a project in a folder such as /tmp, for the next user to run. */
function isPlanted(folder: string, owner: number | undefined): boolean {
  if (owner === 0 || owner === process.getuid?.()) return false;
  return ((statIfPresent(folder)?.mode ?? 0) & 0o002) !== 0;
}

export function namesIn(folder: string): string[] {
  try {
    return existsSync(folder) ? readdirSync(folder) : [];
  } catch (error) {
    if (isAbsent(error)) return [];
    throw unreadable(folder, error);
  }
}

/** Lists a layer's folder. One that is broken must not pass for an empty one, since it may have held a gate. */
export function layerNamesIn(folder: string): string[] {
  const names = namesIn(folder);
  if (names.length > 0) return names;
  if (brokenLinkAt(folder)) throw brokenLink(folder);
  if (!existsSync(folder) || !statIfPresent(folder)?.isFile()) return names;
  throw new ObsError("file_unreadable", `${folder} is a file, where obs looks for a folder of config files`, {
    hint: "Move the file away.",
  });
}

/** Finds the one file named `stem` in a folder, in any of the formats. */
export function fileNamed(folder: string, stem: string, names = namesIn(folder)): string | undefined {
  const found = EXTENSIONS.map((extension) => stem + extension).filter((name) => names.includes(name));
  if (found.length > 1) {
    throw new ObsError("config_duplicate_file", `${found.join(" and ")} are both in ${folder}`, {
      hint: "Keep one of them. To use both, rename one and add it with $include.",
    });
  }
  return found[0] && join(folder, found[0]);
}
