import { ObsError, throwAll } from "../../platform/errors.ts";
import { didYouMean } from "../../platform/suggest.ts";
import { type ConfigNode, childOf, LAYERS, list, type MapNode, map } from "../nodes.ts";
import { applyPatch } from "./apply.ts";
import { brokenLocks, isOfChild } from "./locks.ts";
import type { Lock } from "./patch.ts";

export function profileNamed(tree: MapNode, name: string): ConfigNode {
  const profiles = childOf(tree, "profiles");
  const profile = childOf(profiles, name);
  if (profile) return profile;
  const known = profiles?.kind === "map" ? [...profiles.entries.keys()] : [];
  const otherwise = known.length > 0 ? `The profiles are ${known.join(", ")}.` : "Define it under profiles.";
  throw new ObsError("unknown_profile", `there is no profile ${name}`, {
    hint: didYouMean(name, known, `${otherwise} An environment is chosen with -e.`),
  });
}

/** A profile from a higher layer is held to the locks on `run`, like any other route to them. */
export function withProfile(run: MapNode, profile: ConfigNode, locks: readonly Lock[]): MapNode {
  if (profile.kind !== "map") return run;
  return replacingRun(run, overlay(run, profile) as MapNode, profile, locks);
}

/** Warns of each key of a profile that has nothing under it, and so erases a part of `run`. */
export function erasuresByProfiles(tree: MapNode): ObsError[] {
  const warnings: ObsError[] = [];
  const profiles = childOf(tree, "profiles");
  for (const [name, profile] of profiles?.kind === "map" ? profiles.entries : []) {
    if (profile.kind === "map") applyPatch(childOf(tree, "run"), profile, ["profiles", name], [], warnings);
  }
  return warnings;
}

/** Gives `after`, unless `cause`, a profile or an agent's `run`, thereby changes what a lower layer locked in `run`. */
export function replacingRun(run: MapNode, after: MapNode, cause: MapNode, locks: readonly Lock[]): MapNode {
  const rooted = (node: MapNode): MapNode => map(new Map([["run", node]]), node.origin);
  const binding = locks.filter(
    ({ origin }) =>
      LAYERS.indexOf(origin.layer) < LAYERS.indexOf(cause.origin.layer) || isOfChild(cause.origin, origin.parent),
  );
  throwAll(brokenLocks(binding, rooted(run), rooted(after), rooted(cause)));
  return after;
}

function overlay(base: ConfigNode | undefined, top: ConfigNode): ConfigNode {
  if (base?.kind === "list" && top.kind === "list" && top.gap !== undefined) {
    return list([...top.items.slice(0, top.gap), ...base.items, ...top.items.slice(top.gap)], top.origin);
  }
  if (base?.kind !== "map" || top.kind !== "map") return top;
  const entries = new Map(base.entries);
  for (const [key, child] of top.entries) entries.set(key, overlay(entries.get(key), child));
  return map(entries, top.origin);
}
