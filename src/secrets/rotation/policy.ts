import { matchesPattern } from "../../platform/patterns.ts";
import type { RotationPolicy, RotationSettings } from "./settings.ts";

export const HOOK_KEYS = ["pre_rotation_hook", "post_rotation_hook", "verify_hook", "rollback_hook"] as const;
export type HookKey = (typeof HOOK_KEYS)[number];

export interface NamedPolicy extends RotationPolicy {
  readonly name: string;
}

/** A name covers itself, the paths below it and their fields. Of several that do, the longest wins. */
export function policyFor(settings: RotationSettings | undefined, reference: string): NamedPolicy | undefined {
  const [found] = Object.entries(settings?.policies ?? {})
    .filter(([name]) => [name, `${name}/*`, `${name}#*`].some((pattern) => matchesPattern(pattern, reference)))
    .sort(([a], [b]) => b.length - a.length);
  return found && { ...found[1], name: found[0] };
}

/** Only these two hooks can tell the service behind a secret of its new value. */
export function hasApplyingHook(policy: RotationPolicy | undefined): boolean {
  return policy?.pre_rotation_hook !== undefined || policy?.post_rotation_hook !== undefined;
}
