import { distinctErrors, ObsError } from "../platform/errors.ts";
import type { LocalConfig } from "./local.ts";
import type { Merge } from "./merge/fold.ts";
import { looseLocks } from "./merge/locks.ts";
import { profileNamed, withProfile } from "./merge/profiles.ts";
import { type ConfigNode, childOf, type MapNode, map } from "./nodes.ts";
import type { Resolver } from "./resolve/resolver.ts";
import { examineLeaves, type LeafFindings, problemsIn, shellStyleReferences } from "./validate/findings.ts";

/** All layers, merged and resolved. Its secrets are not fetched. */
export class Config {
  readonly tree: MapNode;
  readonly local: LocalConfig;
  readonly merge: Merge;
  /** From reading, merging and resolving as a whole. */
  readonly #errors: ObsError[];

  constructor(local: LocalConfig, merge: Merge = local.merge, resolver: Resolver = local.resolver) {
    this.local = local;
    this.merge = merge;
    this.#errors = [...local.errors, ...merge.errors];
    try {
      this.tree = resolver.all();
    } catch (error) {
      if (!(error instanceof ObsError)) throw error;
      this.#errors.push(error);
      this.tree = map(new Map(), merge.tree.origin);
    }
  }

  /** What stops any command that loads the config. */
  errors(_checks: { readonly schema?: boolean } = {}): ObsError[] {
    return this.#withOwnErrors(problemsIn(this.tree));
  }

  /** The schemas' verdict on values whose secrets have just been fetched. */
  checkRevealed(_nodes: readonly ConfigNode[]): ObsError[] {
    return [];
  }

  /** What `validate` reports, which is more than a command needs to know. */
  examine(excuseUnset: boolean): LeafFindings & { readonly warnings: ObsError[] } {
    const { errors, unchecked } = examineLeaves(this.tree, excuseUnset);
    const warnings = [
      ...this.merge.warnings,
      ...looseLocks(this.merge.locks, this.merge.tree, this.local.scope),
      ...shellStyleReferences(this.merge.tree),
      ...this.local.options.ownKeys.nearMisses(this.tree),
    ];
    return { errors: this.#withOwnErrors(errors), warnings, unchecked };
  }

  /** `run`, with these profiles merged over it in order. */
  run(profiles: readonly string[], base = childOf(this.tree, "run")): MapNode {
    return profiles.reduce(
      (run, name) => withProfile(run, profileNamed(this.tree, name), this.merge.locks),
      base?.kind === "map" ? base : map(new Map(), this.tree.origin),
    );
  }

  #withOwnErrors(problems: readonly ObsError[]): ObsError[] {
    // A key that is missing only because its file has a fault would be a false lead.
    const real = problems.filter((error) => this.local.whole || !error.message.startsWith("there is no key"));
    return distinctErrors([...this.#errors, ...real, ...this.local.options.ownKeys.errorsIn(this.tree)]);
  }
}
