import { type BigIntStats, type FSWatcher, lstatSync, readlinkSync, watch } from "node:fs";
import { dirname, isAbsolute, join, parse, resolve, sep } from "node:path";
import { systemReason } from "../../platform/errors.ts";
import { orUndefined } from "../../platform/files.ts";
import type { Logger } from "../../platform/log.ts";

const MOST_LINKS = 40;

interface Route {
  /** A change in these real folders can alter where the path leads: those of its links, and of its end. */
  readonly folders: readonly string[];
  /** This is undefined if it leads nowhere. */
  readonly end: BigIntStats | undefined;
}

/** Takes one look at the file system, and asks about each path once. */
export class Survey {
  readonly #seen = new Map<string, BigIntStats | undefined>();

  stat(path: string): BigIntStats | undefined {
    if (!this.#seen.has(path))
      this.#seen.set(
        path,
        orUndefined(() => lstatSync(path, { bigint: true, throwIfNoEntry: false })),
      );
    return this.#seen.get(path);
  }

  /** Follows links a step at a time, which `realpath` cannot do for a path that ends nowhere. */
  route(path: string): Route {
    const absolute = resolve(path);
    const folders: string[] = [];
    const ahead = absolute.split(sep);
    let reached = parse(absolute).root;
    for (let name = ahead.shift(); name !== undefined; name = ahead.shift()) {
      const next = join(reached, name);
      const stats = this.stat(next);
      if (stats && !stats.isSymbolicLink()) {
        reached = next;
        continue;
      }
      folders.push(reached);
      const target = stats && folders.length <= MOST_LINKS ? orUndefined(() => readlinkSync(next)) : undefined;
      if (target === undefined) return { folders, end: undefined };
      if (isAbsolute(target)) reached = parse(target).root;
      ahead.unshift(...target.split(sep));
    }
    return { folders: [...folders, dirname(reached)], end: this.stat(reached) };
  }
}

/** Returns undefined if the system refuses, which leaves the folder to the caller's polling. */
export function watchFolder(folder: string, onEvent: () => void, log: Logger): FSWatcher | undefined {
  const fallBack = (error: unknown): void =>
    log.debug(`cannot watch ${folder}, so it is polled: ${systemReason(error)}`);
  try {
    return watch(folder, onEvent).on("error", fallBack);
  } catch (error) {
    fallBack(error);
    return undefined;
  }
}
