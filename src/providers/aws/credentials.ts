import type { fromNodeProviderChain } from "@aws-sdk/credential-providers";
import { ObsError } from "../../platform/errors.ts";
import type { ProviderContext } from "../contract.ts";
import { identityToken } from "../kit/identity-token.ts";
import { KeptLogin } from "../kit/kept-login.ts";
import type { AwsAuth } from "./descriptor.ts";
import { awsCode, awsOutage, type SdkError, within } from "./failure.ts";
import { encodingHint, profileExists, profileOf } from "./profiles.ts";
import { networkConfig } from "./transport.ts";

export type AwsIdentity = Awaited<ReturnType<ReturnType<typeof fromNodeProviderChain>>>;

/** This is an SDK credential provider. It fails with an `ObsError`. */
export interface AwsCredentials {
  (): Promise<AwsIdentity>;
  /** Tells the SDK not to keep a copy of its own. */
  readonly memoized: true;
  /** Makes the next call log in again. */
  forget(): void;
}

const RENEW_BEFORE_MS = 60_000;
const GLOBAL_REGION = "us-east-1";

/** Logs in on first use, once for all callers, and again shortly before the credentials expire. */
export function awsCredentials(
  auth: AwsAuth | undefined,
  context: ProviderContext,
  stsRegion?: () => Promise<string>,
): AwsCredentials {
  const { timeoutMs, variables } = context;
  const region = stsRegion ?? (async () => variables.AWS_REGION || variables.AWS_DEFAULT_REGION || GLOBAL_REGION);
  const renew = async (): Promise<{ identity: AwsIdentity; staleAt: number }> => {
    const identity = await within(timeoutMs, timeoutMs, logIn(auth ?? { type: "default" }, context, region)).catch(
      (error) => Promise.reject(loginError(error, auth, context)),
    );
    return { identity, staleAt: (identity.expiration?.getTime() ?? Infinity) - RENEW_BEFORE_MS };
  };
  const login = new KeptLogin(renew, () => false);
  const provide = async (): Promise<AwsIdentity> => (await login.grant(Infinity)).identity;
  return Object.assign(provide, { memoized: true as const, forget: () => login.discard(login.kept) });
}

async function logIn(auth: AwsAuth, context: ProviderContext, region: () => Promise<string>): Promise<AwsIdentity> {
  if (auth.type === "default") return fromChain(auth, context, region);
  const { fromTemporaryCredentials, fromWebToken } = await import("@aws-sdk/credential-providers");
  const clientConfig = { ...networkConfig(auth, context), region: await region() };
  const { roleArn, sessionName = "obs", durationSeconds } = auth;
  if (auth.type === "oidc") {
    const webIdentityToken = await identityToken({ ...auth, audience: auth.audience ?? "sts.amazonaws.com" }, context);
    return fromWebToken({ roleArn, roleSessionName: sessionName, durationSeconds, webIdentityToken, clientConfig })();
  }
  return fromTemporaryCredentials({
    masterCredentials: await fromChain(auth, context, region),
    params: {
      RoleArn: roleArn,
      RoleSessionName: sessionName,
      DurationSeconds: durationSeconds,
      ExternalId: auth.externalId,
    },
    clientConfig,
  })();
}

async function fromChain(
  auth: Exclude<AwsAuth, { type: "oidc" }>,
  context: ProviderContext,
  region: () => Promise<string>,
): Promise<AwsIdentity> {
  const { AWS_ACCESS_KEY_ID: id, AWS_SECRET_ACCESS_KEY: key, AWS_SESSION_TOKEN: token } = context.variables;
  // As in the AWS CLI, keys outrank AWS_PROFILE. The SDK has it the other way round.
  if (id && key && !auth.profile) {
    return { accessKeyId: id.trim(), secretAccessKey: key.trim(), sessionToken: token?.trim() || undefined };
  }
  const { fromIni, fromNodeProviderChain } = await import("@aws-sdk/credential-providers");
  const quiet = (): void => {};
  const init = {
    profile: profileOf(auth, context),
    ignoreCache: true,
    // A region in clientConfig would replace the profile's sso_region.
    clientConfig: networkConfig(auth, context),
    parentClientConfig: { region },
    // Without a logger the SDK prints its warnings itself.
    logger: { debug: quiet, info: quiet, warn: quiet, error: quiet },
  };
  // The SDK's chain would pass over a misspelt profile or a failed credential_process, and go on as the machine's role.
  try {
    return await fromIni(init)();
  } catch (error) {
    const { profile } = init;
    const holdsNone = (error as SdkError).message?.includes(`using profile: [${profile ?? "default"}]`);
    if (auth.profile || !holdsNone || (profile && !profileExists(profile, context.variables))) throw error;
    return fromNodeProviderChain(init)();
  }
}

function loginError(error: unknown, auth: AwsAuth | undefined, context: ProviderContext): ObsError {
  if (error instanceof ObsError) return error;
  const outage = awsOutage(error, `the AWS login of the provider ${context.name}`);
  if (outage) return outage;
  const [cause, hint] = explain(error, auth, context);
  return new ObsError("provider_login_failed", `the provider ${context.name} cannot log in to AWS: ${cause}`, { hint });
}

function explain(error: unknown, auth: AwsAuth | undefined, context: ProviderContext): [string, string] {
  const profile = profileOf(auth, context);
  const tokenFile = context.variables.AWS_WEB_IDENTITY_TOKEN_FILE;
  const code = awsCode(error);
  const message = (error as SdkError | undefined)?.message ?? "";
  const flag = profile ? ` --profile ${profile}` : "";
  if (code) {
    const role = auth && "roleArn" in auth ? auth.roleArn : "the role";
    const caller = auth?.type === "oidc" ? "the token's issuer, audience and subject" : "the caller and any externalId";
    return [
      `STS refused ${role} (${code})`,
      `Check that the role exists, that its trust policy admits ${caller}, and that the credential has not expired.`,
    ];
  }
  if (/^Command failed|credential_process/.test(message)) {
    return [
      `the credential_process of the profile ${profile ?? "default"} failed`,
      "Run that command yourself to see why. obs does not show its output, which may hold a key.",
    ];
  }
  if (tokenFile && message.includes(`open '${tokenFile}'`)) {
    return [`${tokenFile} cannot be read`, "Check AWS_WEB_IDENTITY_TOKEN_FILE, and that the token is mounted there."];
  }
  if (/\bSSO\b/i.test(message)) return ["its SSO session is missing or has expired", `Run \`aws sso login${flag}\`.`];
  return [
    profile ? `the profile ${profile} is missing or gave no credentials` : "no credentials were found",
    encodingHint(context.variables) ??
      `Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, name a profile in auth.profile, or give the machine a role. \`aws sts get-caller-identity${flag}\` tries the same sources.`,
  ];
}
