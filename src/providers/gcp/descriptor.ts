import * as v from "valibot";
import { pathOfName } from "../../platform/secret-paths.ts";
import { text } from "../../platform/settings.ts";
import type { ProviderType, SettingsOf } from "../contract.ts";

export const gcpType: ProviderType<GcpEntries> = {
  settings: gcpEntries,
  remote: true,
  secretFields: ["key", "token"],
  addressVariables: /^(GOOGLE|GCLOUD|GCP|CLOUDSDK)_\w*(PROJECT|PROJECT_ID|LOCATION|SECRETMANAGER)$/,
  credentialFiles: ["$XDG_CONFIG_HOME/gcloud", "$CLOUDSDK_CONFIG", "~/.gsutil"],
  credentialVariables: [
    "GOOGLE_APPLICATION_CREDENTIALS",
    "google_application_credentials",
    "GOOGLE_CREDENTIALS",
    "GOOGLE_GHA_CREDS_PATH",
    "GOOGLE_OAUTH_ACCESS_TOKEN",
    "CLOUDSDK_AUTH_ACCESS_TOKEN",
    "CLOUDSDK_AUTH_CREDENTIAL_FILE_OVERRIDE",
  ],
  // `a--b`, the secret's ID, reads the same secret as `a/b`.
  fold: pathOfName,
  create: async (settings, context) => new (await import("./secret-manager.ts")).SecretManager(settings, context),
};

function gcpEntries() {
  const optionalText = v.optional(text());
  const replica = v.strictObject({ location: text(), kms_key: optionalText });
  return {
    project: v.optional(v.union([text(), v.number()])),
    location: optionalText,
    endpoint: optionalText,
    quota_project: optionalText,
    replication: v.optional(
      v.union([v.literal("automatic"), v.pipe(v.array(v.union([text(), replica])), v.minLength(1))]),
    ),
    kms_key: optionalText,
    auth: v.optional(
      v.variant("type", [
        v.strictObject({ type: v.literal("default") }),
        v.strictObject({ type: v.literal("service-account"), key: optionalText, keyFile: optionalText }),
        v.strictObject({
          type: v.literal("oidc"),
          provider: text(),
          serviceAccount: optionalText,
          token: optionalText,
          tokenFile: optionalText,
          audience: optionalText,
          stsEndpoint: optionalText,
          iamEndpoint: optionalText,
        }),
      ]),
    ),
  };
}

type GcpEntries = ReturnType<typeof gcpEntries>;
export type GcpSettings = SettingsOf<GcpEntries>;
export type GcpAuth = NonNullable<GcpSettings["auth"]>;
