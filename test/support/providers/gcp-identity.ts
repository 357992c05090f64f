// The logins of the fake Google: OAuth, the token exchange, impersonation and the metadata server.
import { createVerify, generateKeyPairSync, type KeyObject } from "node:crypto";
import type { Seen } from "../http.ts";

export const PROJECT = "example-project";
export const POOL_PROVIDER = "projects/123456789/locations/global/workloadIdentityPools/ci/providers/github";
const SCOPE = "https://www.googleapis.com/auth/cloud-platform";

/** The claims of a JWT that this key signed and that has not expired. */
export function verifiedClaims(jwt: unknown, key: KeyObject | undefined) {
  const [header, payload, signature] = String(jwt).split(".");
  if (!key || !signature) return undefined;
  if (!createVerify("RSA-SHA256").update(`${header}.${payload}`).verify(key, signature, "base64url")) return undefined;
  const claims = JSON.parse(Buffer.from(payload!, "base64url").toString());
  return claims.exp > Date.now() / 1000 ? claims : undefined;
}

export function googleError(code: number, status: string, message: string, details?: object[]) {
  return Response.json({ error: { code, message, status, details } }, { status: code });
}

export class GoogleIdentity {
  /** The life of the next tokens. */
  seconds = 3600;
  tokens = new Map<string, { account: string; expiresAt: number }>();
  #keys = generateKeyPairSync("rsa", { modulusLength: 2048 });

  /** `issuerKey` signs the OIDC tokens that the pool trusts. */
  constructor(readonly issuerKey?: KeyObject) {}

  /** The account `denied` may do nothing, `reader` may only access versions, and `deleted` cannot log in. */
  key(address: string, account: string) {
    return JSON.stringify({
      type: "service_account",
      project_id: PROJECT,
      client_email: `${account}@${PROJECT}.iam.gserviceaccount.com`,
      private_key: this.#keys.privateKey.export({ type: "pkcs8", format: "pem" }),
      token_uri: `${address}/token`,
    });
  }

  accountOf({ headers }: Seen) {
    const grant = this.tokens.get(headers.authorization?.replace("Bearer ", "") ?? "");
    return grant && grant.expiresAt > Date.now() ? grant.account : undefined;
  }

  answer(request: Seen): Response | undefined {
    const { path, headers, body } = request;
    if (path.startsWith("/computeMetadata/v1/")) {
      const flavor = { headers: { "metadata-flavor": "Google" } };
      if (headers["metadata-flavor"] !== "Google") return new Response("Forbidden", { status: 403, ...flavor });
      if (path.endsWith("/project/project-id")) return new Response(PROJECT, flavor);
      return Response.json(this.#issue("machine"), flavor);
    }
    const [, target] = /serviceAccounts\/(\w+)@.*:generateAccessToken$/.exec(path) ?? [];
    if (target) {
      if (!this.accountOf(request) || target === "deleted") return googleError(403, "PERMISSION_DENIED", "Denied.");
      const expireTime = new Date(Date.now() + this.seconds * 1000).toISOString();
      return Response.json({ accessToken: this.#issue(target).access_token, expireTime });
    }
    if (path !== "/token" && path !== "/v1/token") return undefined;
    const isForm = headers["content-type"]?.startsWith("application/x-www-form-urlencoded");
    const account = isForm && this.#accountFor(path, Object.fromEntries(new URLSearchParams(body)));
    if (account && account !== "deleted") return Response.json(this.#issue(account));
    return Response.json({ error: "invalid_grant", error_description: `Invalid: ${body}` }, { status: 400 });
  }

  #accountFor(path: string, form: Record<string, string>): string | false {
    if (path === "/v1/token") {
      const exchange = form.grant_type === "urn:ietf:params:oauth:grant-type:token-exchange" && form.scope === SCOPE;
      const meant =
        verifiedClaims(form.subject_token, this.issuerKey)?.aud === `https://iam.googleapis.com/${POOL_PROVIDER}`;
      return exchange && meant && form.audience === `//iam.googleapis.com/${POOL_PROVIDER}` && "federated";
    }
    if (form.grant_type === "refresh_token") return form.refresh_token === "refresh" && "user";
    const claims = verifiedClaims(form.assertion, this.#keys.publicKey);
    return claims?.aud === "https://oauth2.googleapis.com/token" && claims.scope === SCOPE && claims.iss.split("@")[0];
  }

  #issue(account: string) {
    const token = `ya29.${crypto.randomUUID()}`;
    this.tokens.set(token, { account, expiresAt: Date.now() + this.seconds * 1000 });
    return { access_token: token, expires_in: this.seconds, token_type: "Bearer" };
  }
}
