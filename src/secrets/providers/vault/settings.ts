import * as v from "valibot";
import { text } from "../../../platform/settings.ts";
import type { SettingsOf } from "../../provider.ts";

// The types of these schemas are the ones that valibot infers.

export function vaultEntries() {
  const optionalText = v.optional(text());
  return {
    address: optionalText,
    namespace: v.optional(v.string()),
    mount: optionalText,
    engine: v.optional(v.picklist(["kv"])),
    kv_version: v.optional(v.picklist([1, 2])),
    ca_cert: optionalText,
    ca_path: optionalText,
    client_cert: optionalText,
    client_key: optionalText,
    tls_server_name: optionalText,
    tls_skip_verify: v.optional(v.boolean()),
    auth: v.optional(
      v.variant("type", [
        v.strictObject({ type: v.literal("token"), token: optionalText, tokenFile: optionalText }),
        v.strictObject({
          type: v.literal("approle"),
          mount: optionalText,
          roleId: optionalText,
          secretId: optionalText,
          secretIdFile: optionalText,
        }),
      ]),
    ),
  };
}

export type VaultEntries = ReturnType<typeof vaultEntries>;
export type VaultSettings = SettingsOf<VaultEntries>;
export type VaultAuth = NonNullable<VaultSettings["auth"]>;
