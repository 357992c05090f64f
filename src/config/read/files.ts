import { existsSync, realpathSync } from "node:fs";
import { isAbsolute, join, relative, sep } from "node:path";
import { ObsError } from "../../platform/errors.ts";
import { readIfPresent, statIfPresent } from "../../platform/files.ts";
import { LIMITS } from "../../platform/limits.ts";
import type { Layer, Parent } from "../nodes.ts";
import { parentsOf } from "./parents.ts";
import { findRepository, layerNamesIn, realPathOf } from "./project.ts";

export { realPathOf };

const FILE_LIMIT = { bytes: LIMITS.configFileBytes, label: "16 MiB" };

/** Stands between a load and each file. It gives what `read` gave, or throws to keep those bytes out of the config. */
export type Supervisor = (path: string, layer: Layer, read: () => Buffer | undefined) => Buffer | undefined;

/** Every file that a load reads goes through here. */
export class ConfigFiles {
  /** Holds each path that was asked for, found or not, since a change to one can change the config. */
  readonly consulted = new Set<string>();
  /** Holds each file that was found, as this load read it. */
  readonly contents = new Map<string, Buffer>();
  readonly #root: string | undefined;
  /** In a confined load, the project may not leave this folder. */
  readonly fence: string | undefined;
  readonly #supervisor: Supervisor | undefined;
  readonly #parents: Parent[] = [];
  #hasReadParents = false;
  readonly #listings = new Map<string, string[]>();

  /** When `confined`, the project's own layers may read nothing outside its repository. */
  constructor(root: string | undefined, confined: boolean, supervisor?: Supervisor) {
    this.#supervisor = supervisor;
    this.#root = root;
    this.fence = confined && root !== undefined ? realpathSync(findRepository(root)) : undefined;
  }

  /** Follows the project's `extends`, once for a load. The nearest parent is first. */
  readParents(): readonly Parent[] {
    if (this.#root === undefined || this.#hasReadParents) return this.#parents;
    this.#parents.length = 0;
    for (const parent of parentsOf(this.#root, (path) => this.read(path, "project"))) this.#parents.push(parent);
    this.#hasReadParents = true;
    return this.#parents;
  }

  /** Lists a folder once for a load, since most hold several layers' files. */
  namesIn(folder: string): string[] {
    const names = this.#listings.get(folder) ?? layerNamesIn(folder);
    this.#listings.set(folder, names);
    return names;
  }

  /** Names a file as origins do: relative to the root, if it is in the project or in a parent. */
  nameOf(path: string, layer?: Layer): string {
    const own = this.#root && pathWithin(this.#root, path);
    if (own || this.#root === undefined || layer === "system" || layer === "user") return own || path;
    return this.#parents.some(({ root }) => pathWithin(root, path)) ? relative(this.#root, path) : path;
  }

  mayRead(path: string, layer: Layer): boolean {
    if (this.fence === undefined || layer === "system" || layer === "user") return true;
    const real = realPathOf(path);
    const inside = pathWithin(this.fence, real) ?? this.#withinParent(this.fence, real);
    // A checkout's .git/config may hold the token that fetched it.
    return inside !== undefined && !inside.toLowerCase().split(sep).includes(".git");
  }

  /** With no repository to mark the bounds, as in an image's build, each parent counts as inside. */
  #withinParent(fence: string, path: string): string | undefined {
    if (existsSync(join(fence, ".git"))) return undefined;
    return this.#parents.map(({ root }) => pathWithin(root, path)).find((inside) => inside !== undefined);
  }

  /** Returns undefined if there is no such file. */
  read(path: string, layer: Layer): Buffer | undefined {
    this.consulted.add(path);
    if (!this.mayRead(path, layer)) {
      throw new ObsError("config_include", `${this.nameOf(path)} leads outside the repository`, {
        hint: "An offline check reads nothing outside it. If you trust this project, validate with --online.",
      });
    }
    return this.#supervisor ? this.#supervisor(path, layer, () => this.#content(path)) : this.#content(path);
  }

  #content(path: string): Buffer | undefined {
    const stats = statIfPresent(path);
    if (stats && !stats.isFile()) {
      throw new ObsError("file_unreadable", `${this.nameOf(path)} is not a regular file`, {
        hint: "Put a file there, or move it away.",
      });
    }
    const bytes = stats && readIfPresent(path, FILE_LIMIT);
    if (bytes) this.contents.set(path, bytes);
    return bytes;
  }
}

export function pathWithin(folder: string, path: string): string | undefined {
  const inside = relative(folder, path);
  return inside === ".." || inside.startsWith(`..${sep}`) || isAbsolute(inside) ? undefined : inside;
}
