import { existsSync, mkdirSync, readdirSync, statSync } from "node:fs";
import { userInfo } from "node:os";
import { delimiter, dirname, isAbsolute, join, resolve } from "node:path";
import type { Variables } from "../../platform/environment.ts";
import { ObsError } from "../../platform/errors.ts";
import { orUndefined } from "../../platform/files.ts";
import { PROJECT_FOLDER, stateFolder, systemFolder, userFolder } from "../../platform/folders.ts";
import type { SandboxHost, SandboxSettings } from "../../platform/handover.ts";
import { temporaryHomes } from "../temporary-files.ts";
import { boundSockets, expandPlace, usualCredentials } from "./credentials.ts";
import { isWithin, Mounts, type Route, realPath, routeTo } from "./mounts.ts";
import {
  addCheckout,
  commonFolderOf,
  emptySurvey,
  GitReader,
  gitFolderOf,
  OBEYED_IN_GIT_FOLDER,
  type Survey,
  surveyFolder,
} from "./repositories.ts";

/** The user's sockets and other programs' temporary files are here. */
const EMPTIED = ["/tmp", "/var/tmp", "/run", "/var/run", "/dev/shm", "$TMPDIR", "$XDG_RUNTIME_DIR"];
/** NixOS keeps its programs here. */
const SYSTEM_PROGRAMS = "/run/current-system";
/** A named folder may be a large cache, so only its top is searched for repositories. */
const NAMED_DEPTH = 2;

export interface LayoutRequest {
  readonly settings: SandboxSettings;
  readonly host: SandboxHost;
  readonly cwd: string;
  readonly variables: Variables;
  /** These must be seen even if they lie in a folder that is emptied. */
  readonly needed: readonly string[];
  /** These are obs's own programs, which it will run again. */
  readonly programs: readonly string[];
}

/** Decides what a sandbox can see and write. */
export class Layout {
  readonly mounts = new Mounts();
  /** This is the part of obs's PATH in which the command can plant nothing. */
  readonly safeFolders: readonly string[];
  readonly git: GitReader;
  readonly before: Survey;
  /** These lead to what obs or git obeys, in a place that can be written. No mount can hold a link or an absence. */
  readonly routes: Route[] = [];
  /** `run.sandbox.hide` names these, but nothing is there. A misspelt name would leave the real file in sight. */
  readonly absentHidden: string[] = [];
  readonly #request: LayoutRequest;
  readonly #homes: readonly string[];
  readonly #root: string;
  readonly #writable: readonly string[];

  static async plan(request: LayoutRequest): Promise<Layout> {
    const layout = new Layout(request);
    const roots = [...layout.before.projects].map((folder) => dirname(folder));
    const { obeyed, credentials } = await request.host.files([...new Set([...request.host.roots, ...roots])]);
    layout.#hideAll(credentials);
    layout.#protectAll(obeyed);
    return layout;
  }

  private constructor(request: LayoutRequest) {
    const { mounts } = this;
    const { settings, host, cwd, variables } = request;
    this.#request = request;
    const homes = [variables.HOME, orUndefined(() => userInfo().homedir)];
    this.#homes = [...new Set(homes.flatMap((home) => (home && isAbsolute(home) && home !== "/" ? home : [])))];
    this.#root = realPath(host.roots[0] ?? cwd) ?? cwd;

    for (const path of this.#real(EMPTIED)) if (path !== "/") mounts.set(path, "empty");
    for (const path of this.#real(["~", "$XDG_CONFIG_HOME"])) if (!mounts.has(path)) mounts.set(path, "listed");
    if (mounts.has(this.#root)) {
      throw refusal(`${this.#root} is too wide for a sandbox to write`, "Run it in a project's own folder.");
    }
    const top = repositoryAbove(this.#root);
    const repository = top !== undefined && !mounts.has(top) ? top : undefined;
    const gitFolder = repository && gitFolderOf(join(repository, ".git"));
    const gitFolders = gitFolder ? [gitFolder, commonFolderOf(gitFolder) ?? gitFolder] : [];
    for (const path of [repository ?? this.#root, ...host.roots, systemFolder(variables), SYSTEM_PROGRAMS])
      this.#show(path);
    for (const path of [...request.programs, ...request.needed]) this.#show(path);

    this.#writable = this.#named("write", settings.write);
    for (const path of [this.#root, ...this.#writable]) mounts.set(path, "write");
    for (const path of gitFolders) if (existsSync(join(path, "HEAD"))) mounts.set(path, "write");
    this.safeFolders = (variables.PATH ?? "/usr/local/bin:/usr/bin:/bin")
      .split(delimiter)
      .filter((folder) => isAbsolute(folder) && !this.#canBeChanged(routeTo(folder)));
    this.git = new GitReader({ ...variables, PATH: this.safeFolders.join(delimiter) || "/usr/bin" });
    this.before = this.survey();
    if (repository) addCheckout(join(repository, ".git"), this.before);
  }

  /** Finds the projects and repositories that are now in the places that the command can write. */
  survey(): Survey {
    const found = emptySurvey();
    surveyFolder(this.#root, found);
    for (const folder of this.#writable) surveyFolder(folder, found, NAMED_DEPTH);
    return found;
  }

  readonly mayWrite = (path: string): boolean => this.mounts.accessAt(path) === "write";

  #canBeChanged({ links, reached }: Route): boolean {
    return [...links, reached].some(this.mayWrite);
  }

  #places(places: readonly string[]): string[] {
    const { variables } = this.#request;
    return places
      .flatMap((place) => expandPlace(place, variables, this.#homes))
      .map((path) => resolve(this.#root, path));
  }

  #real(places: readonly string[]): string[] {
    return this.#places(places).flatMap((path) => realPath(path) ?? []);
  }

  #show(path: string): void {
    const real = realPath(path);
    if (real && !this.mounts.has(real) && this.mounts.accessAt(real) === "empty") this.mounts.set(real, "read");
  }

  /** Returns the real paths of those that exist. `~` is the user's home as the command sees it. */
  #named(key: "read" | "write", places: readonly string[]): string[] {
    const { variables } = this.#request;
    return places.flatMap((place) => {
      const path = resolve(this.#root, place.replace(/^~(?=\/|$)/, this.#homes[0] ?? "~"));
      const { links, reached, missing } = routeTo(path);
      const refuse = (reason: string, hint: string) =>
        refusal(`run.sandbox.${key} names ${place}, which ${reason}`, hint);
      // An earlier command could have made that link.
      if (links.some((link) => isWithin(this.#root, link)) && !isWithin(this.#root, reached)) {
        throw refuse("is a link that leads out of the project", "Name the place that it leads to, if you mean that.");
      }
      if (missing.length > 0 && key === "write" && !isWithin(this.#root, reached)) {
        throw refuse("does not exist", "Make it first, or correct the path.");
      }
      if (missing.length > 0) return key === "read" && isWithin(this.#root, reached) ? path : [];
      const own = this.#real(ownFolders(variables));
      if (reached === "/" || ["/proc", "/dev", "/sys", ...own].some((folder) => isWithin(folder, reached))) {
        throw refuse("would undo the sandbox", "Name a narrower path, outside obs's own folders and the kernel's.");
      }
      return reached;
    });
  }

  #hideAll(credentials: readonly string[]): void {
    const { settings, variables } = this.#request;
    const { mounts } = this;
    const readable = this.#named("read", settings.read);
    const named = new Set([...readable, ...this.#writable]);
    for (const path of readable) if (existsSync(path) && !this.mayWrite(path)) mounts.set(path, "read");
    // What is made later in a folder that does not exist yet could not be hidden.
    for (const folder of ownFolders(variables)) orUndefined(() => mkdirSync(folder, { recursive: true, mode: 0o700 }));
    const usual = this.#real([...usualCredentials(), ...credentials, ...boundSockets()]).filter(
      (path) => !named.has(path),
    );
    const own = this.#real([...ownFolders(variables), ...temporaryHomes(variables), ...settings.hide]);
    for (const path of [...usual, ...own].sort((one, other) => one.length - other.length)) {
      const access = mounts.accessAt(path);
      // A variable may name a folder as wide as the home or the project, or a device.
      const isWide = path === "/" || path === this.#root || (access === "listed" && mounts.has(path));
      if (isWide || access === "empty" || access === "hidden" || isWithin("/dev", path) || isWithin("/proc", path))
        continue;
      mounts.pin(dirname(path));
      mounts.set(path, "hidden");
    }
    for (const path of readable) this.#protect(path);
    for (const place of settings.hide) this.#checkHidden(place);
  }

  #checkHidden(place: string): void {
    const paths = this.#real([place]);
    if (paths.length === 0) this.absentHidden.push(place);
    if (paths.every((path) => ["empty", "hidden"].includes(this.mounts.accessAt(path)))) return;
    throw refusal(`run.sandbox.hide names ${place}, which a sandbox cannot hide`, "Name the paths inside it instead.");
  }

  #protectAll(obeyed: readonly string[]): void {
    const { host, variables, programs } = this.#request;
    const { projects, checkouts, gitFolders } = this.before;
    const folders = [...projects, ...[this.#root, ...host.roots].map((root) => join(root, PROJECT_FOLDER))];
    for (const folder of new Set([...folders, systemFolder(variables), ...ownFolders(variables)]))
      this.#protectTree(folder);
    for (const folder of [...gitFolders].filter(this.mayWrite)) {
      this.mounts.pin(folder);
      if (existsSync(join(folder, "objects"))) orUndefined(() => mkdirSync(join(folder, "hooks")));
      for (const name of OBEYED_IN_GIT_FOLDER) this.#protectTree(join(folder, name));
    }
    for (const checkout of checkouts) {
      if (!gitFolders.has(checkout)) this.#protect(checkout, (path) => !gitFolders.has(path));
      for (const path of new Set(this.git.obeyedFrom(dirname(checkout)))) this.#protectTree(path);
    }
    for (const path of [...obeyed, ...programs, ...this.#places(["~/.gitconfig", "$XDG_CONFIG_HOME/git/config"])]) {
      this.#protect(path);
    }
  }

  /** A link in a read-only folder, as a hook often is, may lead to a file that can be written. */
  #protectTree(path: string): void {
    this.#protect(path);
    if (!orUndefined(() => statSync(path).isDirectory()) || this.mounts.accessAt(realPath(path) ?? path) === "hidden")
      return;
    const visit = (folder: string): void => {
      for (const entry of orUndefined(() => readdirSync(folder, { withFileTypes: true })) ?? []) {
        if (entry.isSymbolicLink()) this.#protect(join(folder, entry.name));
        else if (entry.isDirectory()) visit(join(folder, entry.name));
      }
    };
    visit(path);
  }

  #protect(path: string, seals: (reached: string) => boolean = () => true): void {
    const route = routeTo(path);
    if (!this.#canBeChanged(route)) return;
    const { links, reached, missing } = route;
    this.routes.push({ ...route, links: links.filter(this.mayWrite) });
    for (const link of links) this.mounts.pin(dirname(link));
    const isWritable = this.mayWrite(reached);
    this.mounts.pin(reached);
    if (isWritable && missing.length === 0 && seals(reached)) this.mounts.set(reached, "read");
  }
}

function ownFolders(variables: Variables): string[] {
  return [userFolder(variables), stateFolder(variables)].flatMap((folder) => folder ?? []);
}

function repositoryAbove(folder: string): string | undefined {
  if (existsSync(join(folder, ".git"))) return folder;
  return folder === "/" ? undefined : repositoryAbove(dirname(folder));
}

export function refusal(message: string, hint: string): ObsError {
  return new ObsError("sandbox_unavailable", message, { hint });
}
