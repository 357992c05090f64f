import { ObsError } from "../../platform/errors.ts";
import { isPlainWebUrl } from "../../platform/http/client.ts";
import { Limiter } from "../../platform/limiter.ts";
import type { ProviderContext } from "../contract.ts";
import { foreignReply } from "../kit/outage.ts";
import { type AwsCredentials, awsCredentials } from "./credentials.ts";
import type { AwsSettings } from "./descriptor.ts";
import { awsCode, awsOutage, type SdkError, within } from "./failure.ts";
import { encodingHint, profileOf } from "./profiles.ts";
import { networkConfig } from "./transport.ts";

export interface ServiceKind {
  readonly title: string;
  /** Holds what its IAM actions start with. */
  readonly namespace: string;
  readonly endpointVariable: string;
  client(config: ClientConfig): Client;
}

interface Client {
  readonly config: { region(): Promise<string> };
  send(command: never, options: { requestTimeout: number }): Promise<unknown>;
}

/** This is the part of an SDK command from which the type of its reply follows. */
interface Command<Output> {
  resolveMiddleware(...args: never[]): (input: never) => Promise<{ output: Output }>;
}

type ClientConfig = ReturnType<typeof networkConfig> & {
  region?: string;
  endpoint?: string;
  profile?: string;
  credentials: AwsCredentials;
};

export interface Call {
  readonly action: string;
  /** Holds the secret that it is about, if it is about one. */
  readonly name?: string;
  readonly deadline: number;
}

/** Holds AWS's verdict on a request, as the error to report if the caller has no better answer to it. */
export class Refusal extends ObsError {
  readonly awsCode: string;
  readonly pendingDeletion: boolean;

  constructor(error: ObsError, awsCode: string, pendingDeletion: boolean) {
    super(error.code, error.message, error);
    this.awsCode = awsCode;
    this.pendingDeletion = pendingDeletion;
  }
}

const MOST_REQUESTS = 16;
const MOST_WRITES = 3;
const REGION = /^[a-z0-9]+(-[a-z0-9]+)*$/;
const NOT_FOUND = /^(ResourceNotFoundException|ParameterNotFound|ParameterVersionNotFound)$/;
const BAD_CREDENTIALS =
  /^(UnrecognizedClient|InvalidClientTokenId|ExpiredToken|InvalidSignature|IncompleteSignature|SignatureDoesNotMatch|MissingAuthenticationToken|RequestExpired|AuthFailure)/;
const KEY_TROUBLE = /^(DecryptionFailure|EncryptionFailure|InvalidKeyId)/;

/** Holds what belongs to one AWS service in one region: its client, its login, and what its failures mean. */
export class AwsService {
  readonly #kind: ServiceKind;
  readonly #context: ProviderContext;
  readonly #client: Client;
  readonly #credentials: AwsCredentials;
  readonly #endpoint: string | undefined;
  readonly #requests = new Limiter(MOST_REQUESTS);
  readonly #writes = new Limiter(MOST_WRITES);
  #region: string | undefined;

  constructor(kind: ServiceKind, settings: AwsSettings, context: ProviderContext) {
    const { variables } = context;
    this.#kind = kind;
    this.#context = context;
    this.#region = settings.region ?? (variables.AWS_REGION || variables.AWS_DEFAULT_REGION || undefined);
    if (this.#region !== undefined && !REGION.test(this.#region)) throw this.#noRegion();
    this.#endpoint = endpointOf(settings, kind.endpointVariable, context);
    this.#credentials = awsCredentials(settings.auth, context, () => this.#findRegion());
    this.#client = kind.client({
      ...networkConfig(settings.auth, context),
      region: this.#region,
      endpoint: this.#endpoint,
      profile: profileOf(settings.auth, context),
      credentials: this.#credentials,
    });
  }

  get label(): string {
    const place = this.#endpoint ? `at ${new URL(this.#endpoint).origin}` : `in ${this.#region}`;
    return `${this.#kind.title} ${place}`;
  }

  deadline(): number {
    return performance.now() + this.#context.timeoutMs;
  }

  /** Writes have low quotas, so they take turns, and each one's time starts with its turn. */
  change(work: (deadline: number) => Promise<void>): Promise<void> {
    return this.#writes.run(() => work(this.deadline()));
  }

  async send<T>(call: Call, command: Command<T>): Promise<T> {
    const remaining = (): number => call.deadline - performance.now();
    const attempt = (): Promise<T> =>
      this.#client.send(command as never, { requestTimeout: remaining() }) as Promise<T>;
    try {
      await this.#findRegion();
      await within(remaining(), this.#context.timeoutMs, this.#credentials());
      return await this.#requests.run(() =>
        attempt().catch((error: SdkError) => {
          // The SDK has learnt how far off this machine's clock is, and signs the next request to match.
          if (error.$metadata?.clockSkewCorrected && BAD_CREDENTIALS.test(error.name ?? "")) return attempt();
          throw error;
        }),
      );
    } catch (error) {
      throw this.#translate(error, call);
    }
  }

  /** AWS would answer that an ARN of another region is not found, and a default would apply. */
  async checkRegionOf(arn: string): Promise<void> {
    const [own, region] = [await this.#findRegion(), arn.split(":")[3]];
    if (region === own) return;
    throw new ObsError(
      "secret_path_invalid",
      `${arn} is not in ${own}, where the provider ${this.#context.name} reads`,
      {
        hint: `Route it to a provider whose region is ${region}.`,
      },
    );
  }

  /** Requires a part that every real reply has. Without it, an empty 200 would pass for a success. */
  expect<T>(part: T | undefined): T {
    if (part === undefined) throw foreignReply(this.label, "endpoint");
    return part;
  }

  refusal(code: string, message: string, { action, name }: Omit<Call, "deadline">): Refusal {
    const pending = code === "InvalidRequestException" && /(marked|scheduled) (for )?delet/i.test(message);
    return new Refusal(this.#verdict(code, message, pending, `${this.#kind.namespace}:${action}`, name), code, pending);
  }

  #verdict(code: string, message: string, pending: boolean, action: string, name: string | undefined): ObsError {
    const { label } = this;
    const what = name === undefined ? action : `${action} on ${name}`;
    if (pending) {
      return new ObsError("secret_not_found", `${name} in ${label} is scheduled for deletion`, {
        hint: "Bring it back with `aws secretsmanager restore-secret`, or store a new value with `obs secrets set`.",
      });
    }
    if (NOT_FOUND.test(code) && name !== undefined) {
      return new ObsError("secret_not_found", `${label} has no secret ${name}`, {
        hint: "Check the region and account, and the path with `obs secrets list`, or store a value with `obs secrets set`.",
      });
    }
    if (BAD_CREDENTIALS.test(code)) {
      return new ObsError("provider_login_failed", `${label} refused the credentials (${code})`, {
        hint: "Renew them, and check this machine's clock. `aws sts get-caller-identity` shows whether they work.",
      });
    }
    const denied = /^(AccessDenied|NotAuthorized)/.test(code);
    if (KEY_TROUBLE.test(code) || (denied && /\bkms\b/i.test(message))) {
      return new ObsError("provider_denied", `${label} may not use the KMS key for ${what} (${code})`, {
        hint: "Check that the key exists and is enabled. Allow kms:Decrypt on it, and kms:Encrypt and kms:GenerateDataKey for writes.",
      });
    }
    if (denied) {
      return new ObsError("provider_denied", `${label} denied ${what}`, {
        hint: `Allow ${action} in the IAM policy of the identity that the provider ${this.#context.name} logs in as.`,
      });
    }
    return new ObsError("provider_rejected", `${label} rejected ${what} (${code})`, {
      hint: "Check the provider's settings and the account's quotas. The event in CloudTrail has AWS's full message.",
    });
  }

  #translate(error: unknown, call: Call): unknown {
    if (error instanceof ObsError) return error;
    const down = awsOutage(error, this.label, /^(Put|Create|Delete|Restore)/.test(call.action));
    if (down) return down;
    const code = awsCode(error);
    if (code === undefined) return error;
    // A long-running obs then picks up keys that have been replaced.
    if (BAD_CREDENTIALS.test(code)) this.#credentials.forget();
    return this.refusal(code, (error as SdkError).message ?? "", call);
  }

  /** With none in the settings or variables, the SDK looks in the profile. */
  async #findRegion(): Promise<string> {
    this.#region ??= await this.#client.config.region().catch(() => {
      throw this.#noRegion();
    });
    return this.#region;
  }

  #noRegion(): ObsError {
    return new ObsError("config_invalid", `the provider ${this.#context.name} has no valid AWS region`, {
      hint:
        encodingHint(this.#context.variables) ??
        "Give one such as eu-west-1 in its region setting, in AWS_REGION or in the AWS profile.",
    });
  }
}

function endpointOf(settings: AwsSettings, ownVariable: string, context: ProviderContext): string | undefined {
  const { variables, name } = context;
  const ignored = variables.AWS_IGNORE_CONFIGURED_ENDPOINT_URLS === "true";
  const endpoint = settings.endpoint ?? (ignored ? "" : variables[ownVariable] || variables.AWS_ENDPOINT_URL);
  if (!endpoint) return undefined;
  const url = URL.parse(endpoint);
  if (url && isPlainWebUrl(url)) return url.href;
  throw new ObsError("config_invalid", `the endpoint of the provider ${name} is not an http:// or https:// URL`, {
    hint: `Correct its endpoint setting, ${ownVariable} or AWS_ENDPOINT_URL. It may hold no user name or password.`,
  });
}
