import type { ProviderType } from "../provider.ts";
import { awsSecretsType, awsSsmType } from "./aws/type.ts";
import { azureType } from "./azure/type.ts";
import { envType } from "./env/type.ts";
import { gcpType } from "./gcp/type.ts";
import { infisicalType } from "./infisical/type.ts";
import { localType } from "./local/type.ts";
import { vaultType } from "./vault/type.ts";

export const PROVIDER_TYPES: Readonly<Record<string, ProviderType>> = {
  local: localType,
  env: envType,
  vault: vaultType,
  "aws-secrets": awsSecretsType,
  "aws-ssm": awsSsmType,
  azure: azureType,
  gcp: gcpType,
  infisical: infisicalType,
};
