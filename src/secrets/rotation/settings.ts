import * as v from "valibot";
import { text, wholeNumber } from "../../platform/settings.ts";

export interface RotationPolicy {
  readonly interval_days?: number | undefined;
  readonly notify_before_days?: number | undefined;
  readonly auto_rotate?: boolean | undefined;
  readonly pre_rotation_hook?: string | undefined;
  readonly post_rotation_hook?: string | undefined;
  readonly verify_hook?: string | undefined;
  readonly rollback_hook?: string | undefined;
  readonly hook_timeout_ms?: number | undefined;
}

export interface RotationSettings {
  readonly policies?: Readonly<Record<string, RotationPolicy>> | undefined;
}

const LONGEST_HOOK_MS = 86_400_000;

export function rotationSettings(): v.GenericSchema<RotationSettings> {
  const hook = v.optional(text());
  const policy = v.strictObject({
    interval_days: v.optional(wholeNumber(1)),
    notify_before_days: v.optional(wholeNumber(0)),
    auto_rotate: v.optional(v.boolean()),
    pre_rotation_hook: hook,
    post_rotation_hook: hook,
    verify_hook: hook,
    rollback_hook: hook,
    hook_timeout_ms: v.optional(wholeNumber(1, LONGEST_HOOK_MS)),
  });
  return v.strictObject({ policies: v.optional(v.record(v.string(), policy)) });
}
