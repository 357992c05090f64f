import { formatKey } from "../config/keys.ts";
import { type ConfigNode, childOf, forEachLeaf, type MapNode } from "../config/nodes.ts";
import { distinctErrors, ObsError } from "../platform/errors.ts";
import { entriesOf, type RunConfig } from "./handover/binding.ts";
import { fulfil, secretIndex } from "./handover/build.ts";
import { planHandover } from "./handover/plan.ts";
import type { Session } from "./session.ts";

export interface Unchecked {
  readonly key: string;
  readonly reason: string;
}

export interface Findings {
  readonly errors: readonly ObsError[];
  readonly warnings: readonly ObsError[];
  readonly unchecked: readonly Unchecked[];
}

/** The config's own faults, then those that would stop `run` or any one profile. Only `online` reads secrets. */
export async function validate(session: Session, online: boolean): Promise<Findings> {
  const { config, ...found } = await session.inspect();
  if (found.errors.length > 0) return found;
  const errors: ObsError[] = [];
  const warnings = [...found.warnings];
  const unchecked = new Map(found.unchecked.map(({ key, reason }) => [key, reason]));
  const attempt = (check: () => Promise<unknown>): Promise<unknown> =>
    check().catch((error) => {
      if (!(error instanceof ObsError)) throw error;
      errors.push(error);
    });

  if (online) {
    const leaves = secretLeaves(config.tree);
    await attempt(() => session.reveal([...leaves.values()]));
    for (const key of leaves.keys()) unchecked.delete(key);
  }
  for (const profiles of [[], ...profileNames(config.tree).map((name) => [name])]) {
    await attempt(async () => {
      const run: RunConfig = { tree: config.tree, run: config.run(profiles), profiles };
      const secrets = online ? secretIndex(session) : undefined;
      const plan = await planHandover(run, { inherited: {}, secrets, warn: (warning) => warnings.push(warning) });
      if (online) await fulfil(session, plan);
      else for (const key of secretEntries(run)) unchecked.set(key, "it reads secrets");
    });
  }
  return {
    errors: distinctErrors(errors),
    warnings: distinctErrors(warnings),
    unchecked: [...unchecked].map(([key, reason]) => ({ key, reason })),
  };
}

/** A provider's own credentials are left to its first use. */
function secretLeaves(tree: MapNode): Map<string, ConfigNode> {
  const leaves = new Map<string, ConfigNode>();
  forEachLeaf(tree, (leaf, path) => {
    if (leaf.kind === "scalar" && leaf.pending && path[0] !== "secrets") leaves.set(formatKey(path), leaf);
  });
  return leaves;
}

function profileNames(tree: MapNode): string[] {
  const profiles = childOf(tree, "profiles");
  return profiles?.kind === "map" ? [...profiles.entries.keys()] : [];
}

function secretEntries(run: RunConfig): string[] {
  return entriesOf(run, "env_from").flatMap(({ node, key }) => (childOf(node, "config") ? [] : (key ?? [])));
}
