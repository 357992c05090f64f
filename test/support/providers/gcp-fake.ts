// A fake of GCP Secret Manager and of Google's logins, on one loopback port.
import type { KeyObject } from "node:crypto";
import { type Answer, type Seen, type ServeOptions, serve } from "../http.ts";
import { GoogleIdentity, googleError, POOL_PROVIDER, PROJECT } from "./gcp-identity.ts";

type Version = { data: Buffer; state: "ENABLED" | "DISABLED" | "DESTROYED"; createTime: string };
type Secret = { versions: Version[]; settings: object; aliases: Record<string, number>; added: number[] };

const PAGE = 7;
const ROUTE =
  /^\/v1\/projects\/([^/]+)(?:\/locations\/([^/]+))?\/secrets(?:\/([^/:]+)(?:\/versions\/([^/:]+))?(?::(\w+))?)?$/;

/** Bit by bit, so that it shares nothing with the provider's. */
function checksum(bytes: Buffer) {
  let crc = 0xffffffff;
  for (const byte of bytes) {
    crc ^= byte;
    for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (0x82f63b78 & -(crc & 1));
  }
  return String(~crc >>> 0);
}

export class FakeSecretManager {
  /** By ID, or by `LOCATION/ID` for a regional secret. */
  secrets = new Map<string, Secret>();
  /** Answers in the fake's place, or gives nothing to let the request through. */
  intercept?: (request: Seen) => Answer | undefined;

  put(id: string, value: string | Buffer, state: Version["state"] = "ENABLED") {
    const secret = this.secrets.get(id) ?? this.#create(id, {});
    return secret.versions.push({ data: Buffer.from(value), state, createTime: new Date().toISOString() });
  }

  answer({ method, path, body }: Seen, account: string | undefined): Response {
    const url = new URL(path, "http://127.0.0.1");
    const [, project, location, id, version, verb] = ROUTE.exec(url.pathname) ?? [];
    if (!project) return new Response("<html>Not Found</html>", { status: 404 });
    if (!account) return googleError(401, "UNAUTHENTICATED", "Request had invalid authentication credentials.");
    if (project !== PROJECT && project !== "123456789") {
      return googleError(403, "PERMISSION_DENIED", "Permission denied on resource project.", [
        { reason: "CONSUMER_INVALID" },
      ]);
    }
    if (account === "denied" || (account === "reader" && verb !== "access")) {
      return googleError(403, "PERMISSION_DENIED", "Permission denied for resource (or it may not exist).");
    }
    const scope = location ? `${location}/` : "";
    const parent = `projects/123456789${location ? `/locations/${location}` : ""}/secrets`;
    if (!id && method === "GET") return this.#page(scope, parent, url.searchParams);
    if (!id) {
      const [newId, settings] = [url.searchParams.get("secretId") ?? "", JSON.parse(body)];
      if (!/^[\w-]{1,255}$/.test(newId) || !location === !settings.replication)
        return invalid("Bad ID or replication.");
      if (this.secrets.has(scope + newId)) return googleError(409, "ALREADY_EXISTS", "Secret already exists.");
      this.#create(scope + newId, settings);
      return Response.json({ name: `${parent}/${newId}`, ...settings });
    }
    const secret = this.secrets.get(scope + id);
    const missing = googleError(404, "NOT_FOUND", `Secret [${parent}/${id}] not found or has no versions.`);
    if (!secret) return missing;
    if (method === "DELETE") return Response.json(this.secrets.delete(scope + id) && {});
    if (verb === "addVersion") return this.#add(scope + id, `${parent}/${id}`, JSON.parse(body).payload);
    const number = version === "latest" ? secret.versions.length : (secret.aliases[version!] ?? Number(version));
    const found = secret.versions[number - 1];
    if (!found) return missing;
    const { data, state, createTime } = found;
    const name = `${parent}/${id}/versions/${number}`;
    if (verb !== "access") return Response.json({ name, state, createTime });
    if (state !== "ENABLED")
      return googleError(400, "FAILED_PRECONDITION", `Secret Version [${name}] is in ${state} state.`);
    return Response.json({ name, payload: { data: data.toString("base64"), dataCrc32c: checksum(data) } });
  }

  #create(id: string, settings: object) {
    this.secrets.set(id, { versions: [], settings, aliases: {}, added: [] });
    return this.secrets.get(id)!;
  }

  #add(id: string, name: string, payload: { data: string; dataCrc32c?: string }) {
    const data = Buffer.from(payload.data, "base64");
    if (data.length === 0 || data.length > 65_536) return invalid("Bad payload size.");
    if (payload.dataCrc32c !== undefined && payload.dataCrc32c !== checksum(data)) return invalid("Checksum mismatch.");
    const { added } = this.secrets.get(id)!;
    if (Date.now() - (added.at(-2) ?? 0) < 1000) return googleError(429, "RESOURCE_EXHAUSTED", "Quota exceeded.");
    added.push(Date.now());
    return Response.json({ name: `${name}/versions/${this.put(id, data)}`, state: "ENABLED" });
  }

  /** Pages are shorter than was asked, and their tokens need escaping. */
  #page(scope: string, parent: string, query: URLSearchParams) {
    const ids = [...this.secrets.keys()].filter((id) => id.replace(/[^/]*$/, "") === scope);
    const start = Number(query.get("pageToken")?.replace("+/=", "") ?? 0);
    const end = start + Math.min(PAGE, Number(query.get("pageSize") ?? PAGE));
    const secrets = ids.slice(start, end).map((id) => ({ name: `${parent}/${id.slice(scope.length)}` }));
    return Response.json(
      ids.length === 0 ? {} : { secrets, nextPageToken: end < ids.length ? `+/=${end}` : undefined },
    );
  }
}

function invalid(message: string) {
  return googleError(400, "INVALID_ARGUMENT", message);
}

/** `issuerKey` is the `publicKey` of a `startOidcIssuer()` that the identity pool trusts. */
export async function startGcp({ issuerKey, ...options }: ServeOptions & { issuerKey?: KeyObject } = {}) {
  const identity = new GoogleIdentity(issuerKey);
  const store = new FakeSecretManager();
  const server = await serve(
    (request) =>
      store.intercept?.(request) ?? identity.answer(request) ?? store.answer(request, identity.accountOf(request)),
    options,
  );
  const { address } = server;
  const key = (account = "admin") => identity.key(address, account);
  const settings = { type: "gcp", project: PROJECT, endpoint: address };
  return {
    ...server,
    identity,
    store,
    key,
    /** A provider's entry and variables, for a service account's key. */
    setup: (account?: string) => ({
      settings: { ...settings, auth: { type: "service-account", key: "${env:GCP_KEY}" } },
      env: { GCP_KEY: key(account) },
    }),
    /** A provider's entry that logs in with the job's OIDC token. */
    oidcSettings: (more: object = {}) => ({
      ...settings,
      auth: { type: "oidc", provider: POOL_PROVIDER, stsEndpoint: address, iamEndpoint: address, ...more },
    }),
  };
}
