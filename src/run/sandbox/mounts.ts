import { lstatSync, readdirSync, readlinkSync, realpathSync, statSync } from "node:fs";
import { dirname, join } from "node:path";
import { orUndefined } from "../../platform/files.ts";

/**
 * Says what a sandbox has at a path and below it. `empty` is a fresh folder in memory. `listed` is one too, into which
 * the present entries are mounted read-only, so that a file which appears or is replaced later stays unseen.
 */
export type Access = "read" | "write" | "empty" | "listed" | "hidden";

export function isWithin(folder: string, path: string): boolean {
  return path === folder || path.startsWith(folder === "/" ? folder : `${folder}/`);
}

/** Returns undefined if the path leads nowhere that this user can go. */
export function realPath(path: string): string | undefined {
  return orUndefined(() => realpathSync(path));
}

/** Holds the sandbox's file system. Every path is a real one, and the deepest entry above a path decides. */
export class Mounts {
  readonly #table = new Map<string, Access>([["/", "read"]]);

  set(path: string, access: Access): void {
    this.#table.set(path, access);
  }

  has(path: string): boolean {
    return this.#table.has(path);
  }

  accessAt(path: string): Access {
    return this.#table.get(path) ?? this.accessAt(dirname(path));
  }

  /** Lists the paths that are covered by a mount of their own, which ends if the file is replaced from outside. */
  covered(): string[] {
    return [...this.#table.keys()].filter((path) => this.#table.get(path) === "hidden" && !this.#isLeftOut(path));
  }

  /** Makes a mount of each writable folder down to this one. A mount cannot be renamed, to put another in its place. */
  pin(folder: string): void {
    for (let at = folder; at !== "/"; at = dirname(at)) if (this.accessAt(at) === "write") this.set(at, "write");
  }

  /** Returns bubblewrap's arguments, parents first. */
  toArguments(): string[] {
    const entries = [...this.#table].sort(([one], [other]) => one.length - other.length);
    const sealed: string[] = [];
    const mounts = entries.flatMap(([path, access]): string[] => {
      if (path === "/") return ["--ro-bind", "/", "/", "--dev", "/dev", "--proc", "/proc"];
      if (access === "read" || access === "write") return [access === "read" ? "--ro-bind" : "--bind", path, path];
      if (access === "empty") return ["--tmpfs", path];
      if (access === "listed") return ["--tmpfs", path, ...this.#entriesOf(path)];
      if (this.#isLeftOut(path)) return [];
      // A device on a mount without devices cannot be opened.
      if (!orUndefined(() => statSync(path).isDirectory())) return ["--ro-bind", "/dev/null", path];
      sealed.push("--remount-ro", path);
      return ["--tmpfs", path];
    });
    return [...mounts, ...sealed];
  }

  #isLeftOut(path: string): boolean {
    return this.#table.get(dirname(path)) === "listed";
  }

  #entriesOf(folder: string): string[] {
    return (orUndefined(() => readdirSync(folder, { withFileTypes: true })) ?? []).flatMap((entry) => {
      const path = join(folder, entry.name);
      if (this.has(path)) return [];
      if (entry.isSymbolicLink()) return orUndefined(() => ["--symlink", readlinkSync(path), path]) ?? [];
      return entry.isFile() || entry.isDirectory() ? ["--ro-bind-try", path, path] : [];
    });
  }
}

export interface Route {
  /** These symbolic links lie on the way. */
  readonly links: readonly string[];
  /** This is the real path of the last part that exists. */
  readonly reached: string;
  /** These names below it do not exist. */
  readonly missing: readonly string[];
}

const MOST_LINKS = 40;

/** Follows a path as the kernel would, one name at a time. */
export function routeTo(path: string): Route {
  const links: string[] = [];
  const names = path.split("/").filter(Boolean);
  let reached = "/";
  while (names.length > 0 && links.length < MOST_LINKS) {
    const next = join(reached, names[0] as string);
    const stats = orUndefined(() => lstatSync(next, { throwIfNoEntry: false }));
    if (!stats) break;
    names.shift();
    if (stats.isSymbolicLink()) {
      const target = readlinkSync(next);
      links.push(next);
      names.unshift(...target.split("/").filter(Boolean));
      if (target.startsWith("/")) reached = "/";
    } else reached = next;
  }
  return { links, reached, missing: names };
}
