import type { ProviderType } from "../provider.ts";
import { envType } from "./env/type.ts";
import { vaultType } from "./vault/type.ts";

export const PROVIDER_TYPES: Readonly<Record<string, ProviderType>> = {
  env: envType,
  vault: vaultType,
};
