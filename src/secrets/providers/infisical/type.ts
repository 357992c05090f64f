import { ObsError } from "../../../platform/errors.ts";
import type { ProviderType } from "../../provider.ts";

export const infisicalType: ProviderType = {
  settings: () => ({}),
  remote: true,
  secretFields: [],
  credentialVariables: [],
  create: () => Promise.reject(new ObsError("provider_unsupported", "this build has no infisical provider")),
};
