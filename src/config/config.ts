import { distinctErrors, ObsError } from "../platform/errors.ts";
import type { Mask } from "../platform/handover.ts";
import type { LocalConfig } from "./local.ts";
import { looseLocks } from "./merge/locks.ts";
import type { Merge } from "./merge/merge.ts";
import { profileNamed, replacingRun, withProfile } from "./merge/profiles.ts";
import {
  type ConfigNode,
  childOf,
  forEachLeaf,
  type MapNode,
  map,
  mapScalars,
  type Origin,
  type ScalarNode,
} from "./nodes.ts";
import { MissingKey } from "./resolve/expand.ts";
import { applyFilters, isSecretPiece, joinPieces } from "./resolve/pieces.ts";
import type { Resolver } from "./resolve/resolver.ts";
import { examineLeaves, type LeafFindings, problemsIn, shellStyleReferences } from "./validate/findings.ts";

/** Holds all layers, merged and resolved. Its secrets are not fetched. */
export class Config {
  readonly tree: MapNode;
  readonly local: LocalConfig;
  readonly merge: Merge;
  /** These errors come from reading, merging and resolving as a whole. */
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

  /** Returns what stops any command that loads the config. `schema: false` leaves JSON Schema out. */
  errors({ schema = true }: { readonly schema?: boolean } = {}): ObsError[] {
    return [
      ...this.#withOwnErrors(problemsIn(this.tree, this.local.options.ownKeys)),
      ...(schema ? this.#schemaErrors() : []),
    ];
  }

  /** Checks values whose secrets have just been fetched against the schemas. `masks` carries the secrets. */
  checkRevealed(nodes: readonly ConfigNode[], masks: readonly Mask[] = []): ObsError[] {
    if (this.local.schemas.usable.length === 0) return [];
    const tree = withRevealed(this.tree, nodes, masks);
    const found = tree === this.tree ? [] : this.#violations(tree);
    if (found.length === 0) return [];
    const earlier = new Set(this.#violations(this.tree).map((error) => JSON.stringify(error)));
    return found.filter((error) => !earlier.has(JSON.stringify(error)));
  }

  /** Returns what `validate` reports, which is more than a command needs to know. */
  examine(excuseUnset: boolean): LeafFindings & { readonly warnings: ObsError[] } {
    const { errors, unchecked } = examineLeaves(this.tree, this.local.options.ownKeys, excuseUnset);
    const warnings = distinctErrors([
      ...this.local.merge.warnings,
      ...this.merge.warnings,
      ...looseLocks(this.merge.locks, this.merge.tree, this.local.scope),
      ...shellStyleReferences(this.merge.tree),
      ...this.local.options.ownKeys.nearMisses(this.tree),
      ...this.local.schemas.warnings,
    ]);
    return { errors: [...this.#withOwnErrors(errors), ...this.#schemaErrors()], warnings, unchecked };
  }

  /** Returns `run`, or an agent's `own` in its place, with these profiles merged over it in order. */
  run(profiles: readonly string[], own?: MapNode): MapNode {
    const written = childOf(this.tree, "run");
    const shared = written?.kind === "map" ? written : map(new Map(), this.tree.origin);
    return profiles.reduce(
      (run, name) => withProfile(run, profileNamed(this.tree, name), this.merge.locks),
      own ? replacingRun(shared, own, own, this.merge.locks) : shared,
    );
  }

  #schemaErrors(): ObsError[] {
    return [...distinctErrors(this.local.schemas.errors), ...this.#violations(this.tree)];
  }

  #violations(tree: ConfigNode): ObsError[] {
    const complete = this.local.whole && this.#errors.length === 0;
    const violations = this.local.schemas.usable.flatMap((schema) => schema.check(tree));
    return distinctErrors(violations.filter(({ absence }) => complete || !absence).map(({ error }) => error));
  }

  #withOwnErrors(problems: readonly ObsError[]): ObsError[] {
    // A key that is missing only because its file has a fault would be a false lead.
    const real = problems.filter((error) => this.local.whole || !(error instanceof MissingKey));
    return distinctErrors([...this.#errors, ...real, ...this.local.options.ownKeys.errorsIn(this.tree)]);
  }
}

/**
 * Puts fetched values in the tree. A secret is often fetched through another key, such as a variable that reads
 * `${config:db.password}`, so every key that waits for the same secrets gets its value too.
 */
function withRevealed(tree: ConfigNode, nodes: readonly ConfigNode[], masks: readonly Mask[]): ConfigNode {
  const byOrigin = new Map<Origin, ScalarNode>();
  for (const node of nodes) {
    forEachLeaf(node, (leaf) => {
      if (leaf.kind === "scalar" && leaf.sensitive && !leaf.pending) byOrigin.set(leaf.origin, leaf);
    });
  }
  const byPieces = new Map<string, ScalarNode>();
  forEachLeaf(tree, (leaf) => {
    if (leaf.kind !== "scalar" || !leaf.pending) return;
    const revealed = byOrigin.get(leaf.origin);
    if (revealed && revealed.resolvedFrom === leaf.resolvedFrom) byPieces.set(JSON.stringify(leaf.pending), revealed);
  });
  // A reference's first mask is the secret itself, and later ones are its filtered forms.
  const secrets = new Map(masks.toReversed().map(({ label, value }) => [label, value]));
  return mapScalars(tree, (leaf) => {
    const { pending, ...rest } = leaf;
    if (!pending) return leaf;
    const known = byPieces.get(JSON.stringify(pending)) ?? assembled(leaf, secrets);
    return known ? { ...rest, value: known.value, text: known.text, sensitive: true } : leaf;
  });
}

function assembled(
  { pending = [], origin }: ScalarNode,
  secrets: ReadonlyMap<string, Uint8Array>,
): Pick<ScalarNode, "value" | "text"> | undefined {
  if (!pending.every((piece) => !isSecretPiece(piece) || secrets.has(piece.reference))) return undefined;
  try {
    const content = pending.map((piece) => {
      if (!isSecretPiece(piece)) return piece;
      const { reference, filters, finalFilters = [] } = piece;
      return applyFilters(secrets.get(reference) as Uint8Array, [...filters, ...finalFilters]);
    });
    return joinPieces(content, origin);
  } catch (error) {
    // Whoever asks for this key is told.
    if (error instanceof ObsError) return undefined;
    throw error;
  }
}
