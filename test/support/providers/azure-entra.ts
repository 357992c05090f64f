import { constants, type KeyObject, verify, X509Certificate } from "node:crypto";
import type { Seen } from "../http.ts";

export const RESOURCE = "https://vault.azure.net";
const EVERYTHING = ["get", "list", "set", "delete", "recover", "purge"];

export type Registration = {
  /** As an access policy names them. By default, all. */
  permissions?: string[];
  /** PEM. */
  certificate?: string;
  /** `issuer` is from `startOidcIssuer()`. Without a `subject`, any is taken. */
  federation?: { issuer: { address: string; publicKey: KeyObject }; subject?: string };
  /** Makes it a managed identity of the machine. */
  assigned?: "system" | "user";
};

type Application = Registration & { clientId: string; clientSecret: string; permissions: string[] };

function refuse(status: number, error: string, code: number) {
  return Response.json({ error, error_description: `AADSTS${code}: Refused.`, error_codes: [code] }, { status });
}

/** One tenant of Microsoft Entra ID. */
export class FakeEntra {
  tenantId = crypto.randomUUID();
  header = crypto.randomUUID();
  /** Every access token that is valid. Clear it to revoke them. */
  tokens = new Map<string, Application>();
  /** The client ID of each login that succeeded. */
  logins: string[] = [];
  lifetimeSeconds = 3600;
  #applications = new Map<string, Application>();

  register(registration: Registration = {}) {
    const [clientId, clientSecret] = [crypto.randomUUID(), `8Q~+&=${crypto.randomUUID()}`];
    this.#applications.set(clientId, { permissions: EVERYTHING, ...registration, clientId, clientSecret });
    return { clientId, clientSecret, env: { AZURE_CLIENT_ID: clientId, AZURE_CLIENT_SECRET: clientSecret } };
  }

  issue(clientId: string) {
    const token = `access-${crypto.randomUUID()}`;
    this.tokens.set(token, this.#applications.get(clientId)!);
    this.logins.push(clientId);
    return token;
  }

  answer({ method, path, headers, body }: Seen) {
    const [, tenant, ...rest] = path.split("?")[0]!.split("/");
    const base = `https://${headers.host}/${tenant}`;
    const endpoint = `${base}/oauth2/v2.0/token`;
    if (tenant !== this.tenantId) return refuse(400, "invalid_tenant", 90002);
    if (rest.join("/") === "v2.0/.well-known/openid-configuration") {
      return Response.json({
        issuer: `${base}/v2.0`,
        authorization_endpoint: `${base}/oauth2/v2.0/authorize`,
        token_endpoint: endpoint,
        jwks_uri: `${base}/discovery/v2.0/keys`,
      });
    }
    if (method !== "POST" || rest.join("/") !== "oauth2/v2.0/token") return new Response(null, { status: 404 });
    const form = new URLSearchParams(body);
    const application = this.#applications.get(form.get("client_id")!);
    if (!application) return refuse(400, "unauthorized_client", 700016);
    if (form.get("grant_type") !== "client_credentials") return refuse(400, "unsupported_grant_type", 70003);
    if (form.get("scope") !== `${RESOURCE}/.default`) return refuse(400, "invalid_scope", 70011);
    const assertion = form.get("client_assertion");
    const wrongSecret = form.get("client_secret") === application.clientSecret ? undefined : 7000215;
    const fault = assertion ? faultOf(assertion, application, endpoint) : wrongSecret;
    if (fault) return refuse(401, "invalid_client", fault);
    const access_token = this.issue(application.clientId);
    return Response.json({ token_type: "Bearer", expires_in: this.lifetimeSeconds, access_token });
  }

  /** App Service's endpoint, and the instance metadata service's. */
  answerMachine({ path, headers }: Seen) {
    const { pathname, searchParams: query } = new URL(path, "http://127.0.0.1");
    // MSAL ends the path with a slash.
    const admitted =
      pathname.replace(/\/$/, "") === "/metadata/identity/oauth2/token"
        ? headers.metadata === "true" && query.get("api-version") === "2018-02-01"
        : headers["x-identity-header"] === this.header && query.get("api-version") === "2019-08-01";
    const wanted = query.get("client_id");
    const identity = [...this.#applications.values()].find(({ assigned, clientId }) =>
      wanted ? assigned && clientId === wanted : assigned === "system",
    );
    if (!admitted || !identity || query.get("resource") !== RESOURCE) {
      return Response.json({ error: "invalid_request", error_description: "Identity not found" }, { status: 400 });
    }
    const expires_on = String(Math.floor(Date.now() / 1000) + this.lifetimeSeconds);
    const access_token = this.issue(identity.clientId);
    return Response.json({ access_token, expires_on, resource: RESOURCE, token_type: "Bearer" });
  }
}

/** The AADSTS code with which an assertion is refused. */
function faultOf(assertion: string, { certificate, federation, clientId }: Application, endpoint: string) {
  const parts = assertion.split(".");
  if (parts.length !== 3) return 50027;
  const [header, claims] = parts.slice(0, 2).map((part) => JSON.parse(Buffer.from(part, "base64url").toString()));
  const padding = header.alg === "PS256" ? constants.RSA_PKCS1_PSS_PADDING : constants.RSA_PKCS1_PADDING;
  const signedBy = (key: KeyObject) =>
    verify("sha256", Buffer.from(`${parts[0]}.${parts[1]}`), { key, padding }, Buffer.from(parts[2]!, "base64url"));
  if (claims.exp < Date.now() / 1000) return 700024;
  if (claims.iss === clientId) {
    const valid = certificate && claims.aud === endpoint && signedBy(new X509Certificate(certificate).publicKey);
    return valid ? undefined : 700027;
  }
  if (!federation || claims.iss !== federation.issuer.address || !signedBy(federation.issuer.publicKey)) return 700211;
  if (claims.aud !== "api://AzureADTokenExchange") return 700212;
  return federation.subject && claims.sub !== federation.subject ? 700213 : undefined;
}
