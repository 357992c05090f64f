import { ObsError } from "../../platform/errors.ts";
import { readIfPresent } from "../../platform/files.ts";
import { HttpClient, type HttpRequest } from "../../platform/http/client.ts";
import type { HttpReply } from "../../platform/http/transport.ts";
import { certificatesIn } from "../../platform/http/trust.ts";
import { decodeTextFile, toBuffer } from "../../platform/text.ts";
import type { ProviderContext } from "../contract.ts";
import type { AwsAuth } from "./descriptor.ts";
import { caBundleOf } from "./profiles.ts";

interface SdkRequest {
  readonly method: string;
  readonly protocol: string;
  readonly hostname: string;
  readonly port?: number | undefined;
  readonly path: string;
  readonly query?: Record<string, string | string[] | null> | undefined;
  readonly headers: Record<string, string>;
  readonly body?: string | Uint8Array | undefined;
}

interface SdkReply {
  readonly response: { statusCode: number; headers: Record<string, string>; body: Uint8Array };
}

export const THROTTLED = /^(Throttling(Exception)?|TooManyRequestsException|RequestLimitExceeded|TooManyUpdates)$/;

// The quotas are per second, and as low as three, so the pauses must add up to more than a second.
const THROTTLED_RETRIES = 5;
// Secrets Manager's other writes carry a token that makes them safe to repeat, and a second login does no harm.
const UNREPEATABLE = /\.(PutParameter|DeleteParameter|DeleteSecret)$/;

/** Returns what every SDK client is given, so that obs's network rules hold in place of the SDK's. */
export function networkConfig(
  auth: AwsAuth | undefined,
  context: ProviderContext,
): {
  requestHandler: RequestHandler;
  maxAttempts: number;
  defaultsMode: "standard";
} {
  // The mode `auto`, which a profile can ask for, would query instance metadata.
  return { requestHandler: new RequestHandler(auth, context), maxAttempts: 1, defaultsMode: "standard" };
}

class RequestHandler {
  readonly #http: HttpClient;

  constructor(auth: AwsAuth | undefined, context: ProviderContext) {
    const { variables, timeoutMs } = context;
    const bundle = caBundleOf(auth, context);
    const tls = bundle && { ca: authoritiesIn(bundle.file, bundle.setting) };
    this.#http = new HttpClient({ variables, timeoutMs, tls, retriesFor });
  }

  async handle(request: SdkRequest, options: { requestTimeout?: number } = {}): Promise<SdkReply> {
    const { requestTimeout } = options;
    const deadline = requestTimeout === undefined ? this.#http.deadline() : performance.now() + requestTimeout;
    const { host: _host, "content-length": _length, ...headers } = request.headers;
    const method = request.method as HttpRequest["method"];
    const target = Object.entries(headers).find(([name]) => name.toLowerCase() === "x-amz-target")?.[1];
    const idempotent = !UNREPEATABLE.test(target ?? "");
    const reply = await this.#http.send({
      url: urlOf(request),
      method,
      headers,
      body: request.body,
      idempotent,
      deadline,
    });
    return { response: { statusCode: reply.status, headers: Object.fromEntries(reply.headers), body: reply.body } };
  }
}

function urlOf({ protocol, hostname, port, path, query = {} }: SdkRequest): URL {
  const url = new URL(`${protocol}//${hostname}${port ? `:${port}` : ""}${path}`);
  for (const [name, values] of Object.entries(query)) {
    for (const value of [values].flat()) url.searchParams.append(name, value ?? "");
  }
  return url;
}

/** AWS throttles with status 400, and says so in the body: STS in XML, and the others in JSON. */
function retriesFor({ status, body }: HttpReply): number | undefined {
  if (status !== 400) return undefined;
  const code = /(?:"__type"\s*:\s*"(?:[^"]*#)?|<Code>)(\w+)/.exec(toBuffer(body).toString())?.[1];
  return THROTTLED.test(code ?? "") ? THROTTLED_RETRIES : undefined;
}

function authoritiesIn(file: string, setting: string): string[] {
  const bytes = readIfPresent(file);
  const found = bytes ? certificatesIn(decodeTextFile(bytes, file)) : [];
  if (found.length > 0) return found;
  throw new ObsError("config_invalid", `${setting} names ${file}, where there is no PEM certificate`, {
    hint: `Correct or unset ${setting}.`,
  });
}
