import { ObsError } from "../platform/errors.ts";
import { isWithin, PROVIDER_CREDENTIALS } from "./control-keys.ts";
import { formatKey } from "./keys.ts";
import type { LocalConfig } from "./local.ts";
import { type ConfigNode, forEachLeaf, type KeyPath, type MapNode, sameContent } from "./nodes.ts";
import { Resolver } from "./resolve/resolver.ts";

const RULES = [
  ["agent", "id"],
  ["agent", "secrets"],
  ["agents", "*", "secrets"],
];

/** They change neither the secret that a path reaches nor where reads are counted. */
const HARMLESS = [
  ...PROVIDER_CREDENTIALS,
  ["secrets", "providers", "*", "timeout_ms"],
  ["secrets", "cache"],
  ["coordination", "token"],
  ["coordination", "timeout_ms"],
];

/**
 * The first runtime override that would change an agent's rules or, under an agent, what they apply to. Resolved values
 * are compared, since a rule or a route may read any other key through `${config:}`.
 */
export function overridesAroundRules({ merge, scope, shape }: LocalConfig): ObsError[] {
  const { history } = merge;
  const first = history.findIndex(({ document }) => document.layer === "runtime");
  if (first < 0) return [];
  const keys = ["agent", "agents", ...(scope.agent === undefined ? [] : ["secrets", "coordination"])];
  const isGuarded = (path: KeyPath): boolean =>
    path[0] === "agent" || path[0] === "agents" ? isWithin(path, RULES) : !isWithin(path, HARMLESS);
  const guardedIn = (tree: MapNode | undefined): Map<string, ConfigNode> => {
    const leaves = new Map<string, ConfigNode>();
    const resolver = tree && new Resolver(tree, scope, shape);
    for (const key of keys) {
      const node = resolver?.at([key]);
      if (node) forEachLeaf(node, (leaf, path) => void (isGuarded(path) && leaves.set(formatKey(path), leaf)), [key]);
    }
    return leaves;
  };
  const written = guardedIn(history[first - 1]?.tree);
  const changeIn = (tree: MapNode): string | undefined => {
    const now = guardedIn(tree);
    return [...now.keys(), ...written.keys()].find((key) => !sameContent(written.get(key), now.get(key)));
  };
  const key = changeIn(merge.tree);
  if (key === undefined) return [];
  const place = history.slice(first).find(({ tree }) => changeIn(tree) !== undefined)?.document.patch.origin;
  const under = key.startsWith("agent") ? "" : ` under the agent ${scope.agent}`;
  const message = `a runtime override cannot change ${key}${under}`;
  return [new ObsError("config_locked", message, { place, key, hint: "Change it in a config file." })];
}
