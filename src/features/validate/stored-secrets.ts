import type { Config } from "../../config/config.ts";
import { type ConfigNode, childOf, forEachLeaf, nodeAt } from "../../config/nodes.ts";
import { isSecretPiece } from "../../config/resolve/pieces.ts";
import type { Unchecked } from "../../config/validate/findings.ts";
import type { Control } from "../../core/control.ts";
import { entriesOf, plainText, type RunConfig, type Site } from "../../core/grant/binding.ts";
import { planHandover } from "../../core/grant/plan.ts";
import { proxiedSecrets } from "../../core/grant/proxy-plan.ts";
import { declaredProviders } from "../../core/providers.ts";
import type { Runtime } from "../../core/runtime.ts";
import { routerOf, typeOfProvider } from "../../core/secrets.ts";
import { flattenErrors, ObsError, toObsError } from "../../platform/errors.ts";
import { matchesPattern } from "../../platform/patterns.ts";
import { secretsCommand } from "../../platform/secret-paths.ts";
import { loadStore, type Store, storePath } from "../../providers/local/index.ts";
import { asPrefix } from "../../secrets/access/placement.ts";
import { parseReference } from "../../secrets/reference.ts";
import type { Route, Router } from "../../secrets/router.ts";
import { secretReferences } from "../scan/references.ts";

/** Compares what a run needs with the lines of the committed store. It needs no key and no network. */
export class StoredSecrets {
  readonly unchecked = new Map<string, Unchecked>();
  readonly #runtime: Runtime;
  readonly #control: Control;
  readonly #router: Router;
  readonly #name: string = "";
  readonly #store: Store | undefined;
  readonly #damage: ObsError | undefined;

  constructor(runtime: Runtime, control: Control) {
    this.#runtime = runtime;
    this.#control = control;
    this.#router = routerOf(control);
    if (runtime.root === undefined) return;
    const { files } = control.local.scope.surroundings;
    this.#name = files.nameOf(storePath(runtime));
    try {
      this.#store = files.mayRead(storePath(runtime), "project") ? loadStore(runtime) : undefined;
    } catch (error) {
      this.#damage = toObsError(error);
    }
  }

  /** Returns the paths that the store holds or the config refers to. */
  knownPaths(config: Config): string[] {
    const { values, objects } = secretReferences(config);
    return [...this.#list("*"), ...[...values.keys(), ...objects].map((reference) => reference.replace(/[?#].*/s, ""))];
  }

  /** Returns an error for a store that cannot be read, and a warning for each secret that no key could open. */
  faults(): ObsError[] {
    if (this.#damage) return [this.#damage];
    return [...(this.#store?.secrets.keys() ?? [])].flatMap((path) => {
      const fault = this.#faultOf(path);
      return fault ? new ObsError("config_warning", fault.message, fault) : [];
    });
  }

  /** Returns what in the store would stop this run. */
  async obstaclesTo(describeRun: () => RunConfig): Promise<ObsError[]> {
    const errors: ObsError[] = [];
    const providers = new Set<string>();
    const need = (reference: string, site: Site, hasDefault: boolean): void => {
      const { path } = parseReference(reference);
      const route = this.#router.route(path);
      if (!providers.has(route.provider)) {
        providers.add(route.provider);
        needAll(nodeAt(this.#control.tree, ["secrets", "providers", route.provider]), site);
      }
      const error = this.#obstacle(path, route, hasDefault);
      if (error) errors.push(error.at(site.origin, site.key));
    };
    const needAll = (node: ConfigNode | undefined, site: Site): void => {
      if (!node) return;
      forEachLeaf(node, (leaf) => {
        for (const piece of (leaf.kind === "scalar" && leaf.pending) || []) {
          if (isSecretPiece(piece)) need(piece.reference, site, piece.fallback !== undefined);
        }
      });
    };
    try {
      const run = describeRun();
      const secrets = { list: async (pattern: string) => this.#list(pattern), fields: async () => new Map() };
      const { variables, files, proxy } = await planHandover(run, { inherited: {}, secrets, warn: () => {} });
      for (const binding of [...variables, ...files]) needAll(binding.node, binding);
      for (const rule of proxiedSecrets(run, proxy)) need(rule.reference, rule, false);
      for (const entry of entriesOf(run, "env_from")) {
        const reference = plainText(childOf(entry.node, "secret"), entry);
        if (reference !== undefined) need(reference, entry, false);
      }
    } catch (error) {
      // A value that cannot be resolved here is listed as unchecked already.
      errors.push(...flattenErrors(toObsError(error)).filter(({ code }) => code !== "config_missing_value"));
    }
    return errors;
  }

  #obstacle(path: string, route: Route, hasDefault: boolean): ObsError | undefined {
    const prefix = this.#prefixOf(route);
    if (prefix === undefined || this.#damage || !this.#hasStore()) return undefined;
    const stored = prefix + path.slice(route.stripped.length);
    if (this.#store?.secrets.has(stored)) return this.#faultOf(stored);
    if (hasDefault) return undefined;
    // A path that the config builds from a variable could be that variable's secret value.
    const isWritten = this.#isWritten(path);
    const message = `there is no secret ${isWritten ? path : "of that name"} in the ${this.#runtime.environment} store`;
    const hint = `Set it with \`${secretsCommand(this.#runtime, "set", isWritten ? path : "PATH")}\`.`;
    return new ObsError("secret_not_found", message, { hint });
  }

  #isWritten(path: string): boolean {
    let isWritten = false;
    forEachLeaf(this.#control.local.merge.tree, (leaf) => {
      isWritten ||=
        leaf.kind === "scalar" && leaf.text.replaceAll("${obs:environment}", this.#runtime.environment).includes(path);
    });
    return isWritten;
  }

  #faultOf(path: string): ObsError | undefined {
    const lines = this.#store?.secrets.get(path) ?? [];
    const place = { source: this.#name, line: lines[0]?.line };
    const set = `\`${secretsCommand(this.#runtime, "set", path)}\``;
    if (new Set(lines.map(({ id }) => id)).size > 1) {
      const hint = `Delete the line that you do not want, or run ${set}.`;
      return new ObsError("store_conflict", `merged branches each gave ${path} a value`, { place, hint });
    }
    if (lines.some(({ key }) => this.#store?.keys.has(key))) return undefined;
    const hint = `Restore the key's line from git, or run ${set}.`;
    return new ObsError("store_damaged", `the store lacks the data key of ${path}`, { place, hint });
  }

  #list(pattern: string): string[] {
    const stored = [...(this.#store?.secrets.keys() ?? [])];
    const paths = this.#router.searches(pattern).flatMap(({ route }) => {
      const prefix = this.#prefixOf(route);
      if (prefix === undefined || (pattern !== "*" && !this.#hasStore())) return [];
      return stored
        .flatMap((path) => (path.startsWith(prefix) ? route.stripped + path.slice(prefix.length) : []))
        .filter((path) => this.#router.route(path) === route && matchesPattern(pattern, path));
    });
    return paths.sort();
  }

  #hasStore(): boolean {
    if (this.#store || this.#damage) return this.#store !== undefined;
    this.unchecked.set(this.#name, { key: this.#name, reason: "the config reads from this store, and it is not here" });
    return false;
  }

  /** Returns undefined if the route does not lead to the project's store. */
  #prefixOf({ provider }: Route): string | undefined {
    if (!this.#runtime.providerTypes[typeOfProvider(this.#control, provider)]?.projectStore) return undefined;
    return asPrefix(String(declaredProviders(this.#control).get(provider)?.plain?.prefix ?? ""));
  }
}
