import { ObsError } from "../../../platform/errors.ts";
import type { ProviderType } from "../../provider.ts";

export const azureType: ProviderType = {
  settings: () => ({}),
  remote: true,
  secretFields: [],
  credentialVariables: [],
  create: () => Promise.reject(new ObsError("provider_unsupported", "this build has no azure provider")),
};
