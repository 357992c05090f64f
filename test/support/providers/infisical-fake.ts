// A fake of Infisical's API on a loopback port.
import type { KeyObject } from "node:crypto";
import { type Answer, type Seen, type ServeOptions, serve } from "../http.ts";
import { verifiedClaims } from "./gcp-identity.ts";
import { type Fields, failure, forbidden, InfisicalStore, PROJECT_ID } from "./infisical-store.ts";

type Scope = { environment: string; secretPath: string };

export const CLIENT_SECRET = "client-secret-0123456789";
export const POD_TOKEN = "token-of-the-pod";

/** The identity `denied` may do nothing, `limited` sees no value under /private, and `deleted` cannot log in. */
export class FakeInfisical extends InfisicalStore {
  /** The life of the next tokens. */
  seconds = 7200;
  /** A server from before version 4 of the API. */
  old = false;
  tokens = new Map<string, { identity: string; expiresAt: number; scopes?: Scope[] }>();
  issuerKey?: KeyObject;
  /** Answers in the fake's place, or gives nothing to let the request through. */
  intercept?: (request: Seen) => Answer | undefined;

  serviceToken(...scopes: Scope[]) {
    const token = `st.${crypto.randomUUID()}.secret`;
    this.tokens.set(token, { identity: "service", expiresAt: Infinity, scopes });
    return `${token}.decryption-key`;
  }

  answer({ method, path, headers, body }: Seen) {
    const url = new URL(path, "http://127.0.0.1");
    const fields: Fields = method === "GET" ? Object.fromEntries(url.searchParams) : JSON.parse(body);
    const [, login] = /^\/api\/v1\/auth\/(\w+)-auth\/login$/.exec(url.pathname) ?? [];
    if (login) return this.#login(login, fields);
    const [, route, name] =
      /^\/api\/(v4\/secrets|v3\/secrets\/raw|v1\/folders|v2\/service-token)(?:\/([^/]+))?$/.exec(url.pathname) ?? [];
    const v4 = route === "v4/secrets";
    if (!route || (v4 && this.old)) throw failure(404, "Not Found", `Route ${method}:${path} not found`);
    if (!headers.authorization) throw failure(401, "UnauthorizedError", "Token missing");
    const grant = this.tokens.get(headers.authorization.replace("Bearer ", ""));
    if (!grant || grant.expiresAt < Date.now()) throw failure(403, "TokenError", "Your token has expired.");
    const { identity, scopes } = grant;
    if (route === "v2/service-token") return { projectId: PROJECT_ID, scopes };
    let project = v4 ? fields.projectId : fields.workspaceId;
    if (method === "GET" && scopes?.length === 1 && !scopes[0]!.secretPath.includes("*")) {
      Object.assign(fields, scopes[0]);
      project = PROJECT_ID;
    }
    if (project !== PROJECT_ID) throw failure(404, "NotFound", `Project with ID '${project}' not found`);
    if (identity === "denied") throw forbidden();
    if (route === "v1/folders") return this.onFolders(method, fields);
    if (method !== "GET") return this.change(method, decodeURIComponent(name!), fields);
    fields.imports = v4 ? fields.includeImports !== "false" : fields.include_imports === "true";
    const mayRead = ({ secretPath }: Scope) => identity !== "limited" || !secretPath.startsWith("/private");
    return name ? this.get(decodeURIComponent(name).trim(), fields, mayRead) : this.list(fields, mayRead);
  }

  #login(method: string, { clientId, clientSecret, identityId, jwt }: Fields) {
    const proofs: Record<string, unknown> = {
      universal: clientSecret === CLIENT_SECRET,
      kubernetes: jwt === POD_TOKEN,
      oidc: verifiedClaims(jwt, this.issuerKey),
    };
    const identity = method === "universal" ? clientId : identityId;
    if (!proofs[method] || !identity || identity === "deleted")
      throw failure(401, "UnauthorizedError", "Invalid credentials");
    const accessToken = `access.${crypto.randomUUID()}`;
    this.tokens.set(accessToken, { identity, expiresAt: Date.now() + this.seconds * 1000 });
    return { accessToken, expiresIn: this.seconds, accessTokenMaxTTL: this.seconds, tokenType: "Bearer" };
  }
}

/** `issuerKey` is the `publicKey` of a `startOidcIssuer()` that the identities trust. */
export async function startInfisical({ issuerKey, ...options }: ServeOptions & { issuerKey?: KeyObject } = {}) {
  const store = Object.assign(new FakeInfisical(), { issuerKey });
  const server = await serve((request) => {
    try {
      return store.intercept?.(request) ?? Response.json(store.answer(request));
    } catch (thrown) {
      if (thrown instanceof Response) return thrown;
      throw thrown;
    }
  }, options);
  const settings = {
    type: "infisical",
    address: server.address,
    project_id: PROJECT_ID,
    environment: "dev",
    expand_references: false,
  };
  return {
    ...server,
    store,
    /** A provider's entry and variables, for universal auth. */
    setup: (clientId = "admin") => ({
      settings: { ...settings, auth: { type: "universal-auth", clientId, clientSecret: "${env:CLIENT_SECRET}" } },
      env: { CLIENT_SECRET },
    }),
    /** A provider's entry that logs in with the job's OIDC token. */
    oidcSettings: (more: object = {}) => ({ ...settings, auth: { type: "oidc", identityId: "ci", ...more } }),
  };
}
