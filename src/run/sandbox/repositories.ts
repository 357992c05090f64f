import { existsSync, readdirSync, readFileSync, statSync } from "node:fs";
import { basename, dirname, extname, join, resolve } from "node:path";
import type { Variables } from "../../platform/environment.ts";
import { orUndefined } from "../../platform/files.ts";
import { PROJECT_FOLDER } from "../../platform/folders.ts";
import { GIT_TIMEOUT_MS, runGitSync, withoutRepository } from "../../platform/git.ts";
import { SCRIPT_ENDING, wordsOf } from "../../platform/shell-words.ts";
import { realPath } from "./mounts.ts";

/** Lists what obs or git would take for its own, for someone who works in one of the folders surveyed. */
export interface Survey {
  /** Each is a `.obsidian`. */
  readonly projects: Set<string>;
  /** Each is a `.git`: a folder, or a file or link that leads to one. */
  readonly checkouts: Set<string>;
  /** Each is a real path. */
  readonly gitFolders: Set<string>;
}

export function emptySurvey(): Survey {
  return { projects: new Set(), checkouts: new Set(), gitFolders: new Set() };
}

/** It follows no link, and leaves out `node_modules`, which would take most of the time. */
export function surveyFolder(folder: string, found: Survey, depth = Number.POSITIVE_INFINITY): void {
  const entries = orUndefined(() => readdirSync(folder, { withFileTypes: true })) ?? [];
  const has = (name: string): boolean => entries.some((entry) => entry.name === name);
  if (has("HEAD") && (has("commondir") || (has("objects") && has("refs")))) addGitFolder(folder, found);
  for (const entry of entries) {
    const path = `${folder}/${entry.name}`;
    if (entry.name === PROJECT_FOLDER) found.projects.add(path);
    else if (entry.name === ".git") addCheckout(path, found);
    else if (entry.isDirectory() && depth > 0 && entry.name !== "node_modules") surveyFolder(path, found, depth - 1);
  }
}

export function addCheckout(path: string, found: Survey): void {
  found.checkouts.add(path);
  const folder = gitFolderOf(path);
  if (folder) addGitFolder(folder, found);
}

function addGitFolder(folder: string, found: Survey): void {
  if (found.gitFolders.has(folder)) return;
  found.gitFolders.add(folder);
  const common = commonFolderOf(folder);
  if (common) addGitFolder(common, found);
  const visit = (inner: string): void => {
    if (existsSync(`${inner}/HEAD`)) addGitFolder(inner, found);
    else for (const name of foldersIn(inner)) visit(`${inner}/${name}`);
  };
  for (const part of ["modules", "worktrees"])
    for (const name of foldersIn(`${folder}/${part}`)) visit(`${folder}/${part}/${name}`);
}

function foldersIn(folder: string): string[] {
  const entries = orUndefined(() => readdirSync(folder, { withFileTypes: true })) ?? [];
  return entries.filter((entry) => entry.isDirectory()).map(({ name }) => name);
}

export function gitFolderOf(checkout: string): string | undefined {
  return orUndefined(() => statSync(checkout).isDirectory()) ? realPath(checkout) : pointedAt(checkout, "gitdir: ");
}

export function commonFolderOf(gitFolder: string): string | undefined {
  return pointedAt(`${gitFolder}/commondir`, "");
}

function pointedAt(file: string, prefix: string): string | undefined {
  // Reading a pipe of that name would never end.
  const text = orUndefined(() => (statSync(file).isFile() ? readFileSync(file, "utf8") : undefined));
  const target = text?.startsWith(prefix) && text.slice(prefix.length).replace(/[\r\n]+$/, "");
  return target ? realPath(target.startsWith("/") ? target : `${dirname(file)}/${target}`) : undefined;
}

/** These decide what git runs, or where it finds the files that do. */
export const OBEYED_IN_GIT_FOLDER = ["config", "config.worktree", "commondir", "hooks"];

/** The hooks that these managers install run what the file says. */
const HOOK_MANAGERS = /^\.?lefthook(?:-local)?(?:\.(?:ya?ml|json|toml))?$|^\.pre-commit-config\.yaml$|^\.husky$/;
const COMMAND_KEY =
  /^(?:filter|alias|credential|hook|pager)\.|(?:fsmonitor|editor|pager|command|cmd|textconv|driver|program|askpass|external)$/;
/** A clone, a fetch or a push writes these, and none makes git run a program. */
const HARMLESS_KEY = new RegExp(
  `^(?:${[
    String.raw`core\.(?:repositoryformatversion|filemode|bare|logallrefupdates|ignorecase|symlinks|autocrlf|eol|sparse\w+)`,
    String.raw`remote\..+\.(?:url|pushurl|fetch|push|tagopt|mirror|promisor|partialclonefilter|gh-resolved)`,
    String.raw`(?:branch|pull|push|fetch|color|advice|index)\..+|user\.(?:name|email)|init\.defaultbranch|commit\.gpgsign`,
    String.raw`extensions\.(?:objectformat|refstorage|worktreeconfig)|submodule\.(?:.+\.)?(?:url|active)|lfs\.repositoryformatversion`,
  ].join("|")})$`,
);

/** Asks git itself, since only it knows its own syntax. */
export class GitReader {
  readonly #env: Variables;

  /** `variables` must have a PATH on which the sandbox can plant nothing. */
  constructor(variables: Variables) {
    this.#env = withoutRepository(variables);
  }

  /** Lists the files that the settings of a checkout make git read or run, whether they exist or not. */
  obeyedFrom(top: string): string[] {
    const names = orUndefined(() => readdirSync(top)) ?? [];
    const paths = names
      .filter((name) => HOOK_MANAGERS.test(name) || name === ".gitmodules")
      .map((name) => join(top, name));
    const fields = this.#fields(["config", "--list", "--show-origin", "-z"], top);
    for (let at = 0; at + 1 < fields.length; at += 2) {
      const origin = /^file:(.*)/s.exec(fields[at] ?? "")?.[1];
      if (origin === undefined) continue;
      const [key, value] = entryOf(fields[at + 1] ?? "");
      const file = resolve(top, origin);
      const from = (base: string, path: string): string =>
        resolve(base, path.replace(/^~(?=\/)/, this.#env.HOME ?? "~"));
      paths.push(file);
      if (/^include(?:if\..*)?\.path$/s.test(key)) paths.push(from(dirname(file), value));
      else if (key === "core.hookspath") {
        // Husky's hooks, in `_`, run the scripts of the folder above.
        paths.push(from(top, basename(value) === "_" ? dirname(value) : value));
      } else if (COMMAND_KEY.test(key)) {
        const named = wordsOf(value.replace(/^!/, "")).map((word) => from(top, word));
        paths.push(
          ...named.filter((path) => SCRIPT_ENDING.test(extname(path)) || orUndefined(() => statSync(path).isFile())),
        );
      }
    }
    return paths;
  }

  /** Lists the settings in one file, or its content, that could make git run a program, or write where `mayWrite` says no. */
  riskySettings(config: string | Buffer, gitFolder: string, mayWrite: (path: string) => boolean): string[] {
    const [file, input] = typeof config === "string" ? [config] : ["-", config];
    return this.#fields(["config", "--file", file, "--list", "-z"], "/", input).filter((field) => {
      const [key, value] = entryOf(field);
      if (key === "core.worktree") return !mayWrite(realPath(resolve(gitFolder, value)) ?? "/");
      return !HARMLESS_KEY.test(key) || /^[\w+.-]+::/.test(value);
    });
  }

  /** Lists the folders that the index names as submodules. `git status` enters each. */
  submodulesOf(top: string): string[] {
    return this.#fields(["ls-files", "--stage", "-z"], top).flatMap((field) =>
      field.startsWith("160000 ") ? join(top, field.slice(field.indexOf("\t") + 1)) : [],
    );
  }

  #fields(args: readonly string[], cwd: string, input?: Buffer): string[] {
    const output = runGitSync(args, { cwd, env: this.#env, input, timeout: GIT_TIMEOUT_MS });
    return output?.toString().split("\0").slice(0, -1) ?? [];
  }
}

function entryOf(field: string): [key: string, value: string] {
  const [key = "", ...lines] = field.split("\n");
  return [key, lines.join("\n")];
}
