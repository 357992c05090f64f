import type { ProviderType } from "../../provider.ts";

export const envType: ProviderType = {
  settings: () => ({}),
  remote: false,
  secretFields: [],
  credentialVariables: [],
  create: async (_settings, context) => (await import("./create.ts")).createEnvProvider(context),
};
