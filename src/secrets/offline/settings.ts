import * as v from "valibot";

export interface OfflineSettings {
  readonly enabled?: boolean | undefined;
}

export function offlineSettings(): v.GenericSchema<OfflineSettings> {
  return v.strictObject({ enabled: v.optional(v.boolean()) });
}
