import {
  chmodSync,
  type FSWatcher,
  lstatSync,
  readdirSync,
  readFileSync,
  readlinkSync,
  renameSync,
  statSync,
  symlinkSync,
  watch,
  writeFileSync,
} from "node:fs";
import { basename, dirname, join } from "node:path";
import { systemReason } from "../../platform/errors.ts";
import { orUndefined } from "../../platform/files.ts";
import type { Layout } from "./layout.ts";
import { type Route, realPath } from "./mounts.ts";
import { addCheckout, gitFolderOf } from "./repositories.ts";

// A mount cannot keep a name from being made or a link from being changed, and it ends if its file is replaced from
// outside. So obs watches those paths, stops the command when one changes, and then undoes the change.

interface Tripwire {
  /** A change shows in this folder first. */
  readonly folder: string;
  /** Returns undefined while all is well, or else a way to undo the change, which says what happened. */
  check(): (() => string) | undefined;
}

const RECHECK_MS = 200;

export class Tripwires {
  readonly #layout: Layout;
  readonly #wires: Tripwire[];
  readonly #indexes: Map<string, string | undefined>;
  readonly #watchers: FSWatcher[] = [];
  #timer: ReturnType<typeof setInterval> | undefined;

  constructor(layout: Layout) {
    this.#layout = layout;
    const routes = [...new Map(layout.routes.map((route) => [JSON.stringify(route), route])).values()];
    const links = new Set(routes.flatMap((route) => route.links));
    const ends = routes.filter(({ reached }) => layout.mayWrite(reached) || layout.mayWrite(dirname(reached)));
    this.#wires = [
      ...[...links].map(linkWire),
      ...ends.map((route) => (route.missing.length > 0 ? absenceWire(route) : this.#presenceWire(route.reached))),
      ...layout.mounts.covered().map((path) => mountWire(path, "hide it")),
    ];
    this.#indexes = new Map([...layout.before.checkouts].map((checkout) => [checkout, indexStamp(checkout)]));
  }

  arm(tripped: () => void): void {
    const check = (wires: readonly Tripwire[]): void => {
      if (wires.some((wire) => wire.check())) tripped();
    };
    for (const [folder, wires] of Map.groupBy(this.#wires, (wire) => wire.folder)) {
      orUndefined(() => this.#watchers.push(watch(folder, () => check(wires)).on("error", () => {})));
    }
    this.#timer = setInterval(check, RECHECK_MS, this.#wires);
  }

  /** Call once nothing runs in the sandbox. Returns a sentence for each broken rule, and each thing set aside. */
  settle(): { broken: string[]; setAside: string[] } {
    clearInterval(this.#timer);
    for (const watcher of this.#watchers) watcher.close();
    const broken = this.#wires.flatMap((wire) => {
      const undo = wire.check();
      return undo ? undo() : [];
    });
    return { broken, setAside: this.#disarmNewcomers() };
  }

  /** git replaces its config for as little as `git push -u`, so the command may go on while no risky setting is added. */
  #presenceWire(path: string): Tripwire {
    const { before, git, mayWrite } = this.#layout;
    const isConfig = before.gitFolders.has(dirname(path)) && basename(path).startsWith("config");
    const original = isConfig && orUndefined(() => readFileSync(path));
    if (!original) return mountWire(path, "keep it read-only");
    let accepted = stampOf(path);
    return {
      folder: dirname(path),
      check() {
        const stamp = stampOf(path);
        if (stamp === accepted) return undefined;
        const known = git.riskySettings(original, dirname(path), mayWrite);
        const isFile = orUndefined(() => lstatSync(path).isFile());
        if (isFile && git.riskySettings(path, dirname(path), mayWrite).every((each) => known.includes(each))) {
          accepted = stamp;
          return undefined;
        }
        return () => {
          const news = setAside(path, "was given a setting that could run a program");
          orUndefined(() => writeFileSync(path, original, { flag: "wx" }));
          return news;
        };
      },
    };
  }

  /** A command may clone, and may write a project into a folder. Neither may then run anything for whoever enters it. */
  #disarmNewcomers(): string[] {
    const { before, git, mayWrite } = this.#layout;
    const now = this.#layout.survey();
    for (const checkout of before.checkouts) now.checkouts.add(checkout);
    const news: string[] = [];
    // The survey leaves some folders out, but git enters any that an index names. This loop also sees what it adds.
    for (const checkout of now.checkouts) {
      if (!before.checkouts.has(checkout) && mayWrite(checkout) && !mayWrite(gitFolderOf(checkout) ?? "/")) {
        news.push(setAside(checkout, "is new, and leads to a repository elsewhere"));
      } else if (indexStamp(checkout) !== this.#indexes.get(checkout)) {
        const inner = git.submodulesOf(dirname(checkout)).map((folder) => join(folder, ".git"));
        for (const each of inner) if (isReal(dirname(each)) && stampOf(each)) addCheckout(each, now);
      }
    }
    for (const folder of now.gitFolders) {
      if (before.gitFolders.has(folder) || !isReal(folder) || !mayWrite(folder)) continue;
      for (const path of [join(folder, "config"), join(folder, "config.worktree")]) {
        const isRisky =
          !orUndefined(() => lstatSync(path).isFile()) || git.riskySettings(path, folder, mayWrite).length > 0;
        if (stampOf(path) && isRisky) news.push(setAside(path, "is new, and could make git run a program"));
      }
      const hooks = join(folder, "hooks");
      const isInert = isReal(hooks) && orUndefined(() => readdirSync(hooks).every((name) => name.endsWith(".sample")));
      if (stampOf(hooks) && !isInert) news.push(setAside(hooks, "is new, and git would run what is in it"));
    }
    for (const folder of now.projects) {
      if (!before.projects.has(folder) && mayWrite(folder))
        news.push(setAside(folder, "is new, and obs would obey it"));
    }
    return news;
  }
}

function linkWire(link: string): Tripwire {
  const target = readlinkSync(link);
  const undo = (): string => {
    const news = stampOf(link) ? setAside(link, "is a link that was replaced") : `the link ${link} was removed`;
    orUndefined(() => symlinkSync(target, link));
    return news;
  };
  return { folder: dirname(link), check: () => (orUndefined(() => readlinkSync(link)) === target ? undefined : undo) };
}

/** The folders on the way may be made. A link among them could lead anywhere later. */
function absenceWire({ reached, missing }: Route): Tripwire {
  const steps = missing.map((_, index) => join(reached, ...missing.slice(0, index + 1)));
  return {
    folder: reached,
    check() {
      const made = steps.find((path) => {
        const stats = orUndefined(() => lstatSync(path, { throwIfNoEntry: false }));
        return stats && (stats.isSymbolicLink() || path === steps.at(-1));
      });
      return made === undefined ? undefined : () => setAside(made, "was made, and obs or git would obey it");
    },
  };
}

function mountWire(path: string, purpose: string): Tripwire {
  const identity = (): string | undefined =>
    orUndefined(() => {
      const { ino, birthtimeNs } = lstatSync(path, { bigint: true });
      return `${ino} ${birthtimeNs}`;
    });
  const mounted = identity();
  const explain = (): string => `${path} was replaced from outside, so the sandbox could no longer ${purpose}`;
  return { folder: dirname(path), check: () => ([mounted, undefined].includes(identity()) ? undefined : explain) };
}

function stampOf(path: string): string | undefined {
  return orUndefined(() => {
    const { ino, ctimeNs, size } = lstatSync(path, { bigint: true });
    return `${ino} ${ctimeNs} ${size}`;
  });
}

function indexStamp(checkout: string): string | undefined {
  const folder = gitFolderOf(checkout);
  return folder && stampOf(join(folder, "index"));
}

function isReal(path: string): boolean {
  return realPath(path) === path;
}

/** Nothing is deleted, since the change may have been the user's own. */
function setAside(path: string, reason: string): string {
  let aside = `${path}.untrusted`;
  for (let count = 2; stampOf(aside); count++) aside = `${path}.untrusted-${count}`;
  try {
    // The command may have closed the folder, so that this would fail.
    orUndefined(() => chmodSync(dirname(path), statSync(dirname(path)).mode | 0o700));
    renameSync(path, aside);
    return `${path} ${reason}, so it was renamed to ${basename(aside)}`;
  } catch (error) {
    return `${path} ${reason}, and cannot be renamed (${systemReason(error)}). Remove it before you run obs or git there`;
  }
}
