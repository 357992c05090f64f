import type { Seen } from "../http.ts";
import { type FakeEntra, RESOURCE } from "./azure-entra.ts";

/** Times are in seconds since 1970. */
type Attributes = { enabled: boolean; created: number; updated: number; exp?: number; nbf?: number };
type Version = { id: string; value: string; attributes: Attributes };
type Secret = {
  /** As it was first spelled. */
  name: string;
  versions: Version[];
  deleted: boolean;
  /** How many more changes are refused because a deletion or a recovery is still going on. */
  busy: number;
};

const PERMISSIONS: Record<string, string> = {
  "GET secrets": "get",
  "PUT secrets": "set",
  "DELETE secrets": "delete",
  "GET deletedsecrets": "get",
  "POST deletedsecrets": "recover",
  "DELETE deletedsecrets": "purge",
};

export function vaultError(status: number, code: string, inner?: string, headers: Record<string, string> = {}) {
  const error = { code, message: `${code}.`, innererror: inner && { code: inner } };
  return Response.json({ error }, { status, headers });
}

/** The secrets API of one key vault, with soft delete. */
export class FakeVault {
  /** By name in lower case. */
  secrets = new Map<string, Secret>();
  purgeProtection = false;
  firewall = false;
  /** How many changes each deletion or recovery holds up. */
  lag = 1;

  constructor(readonly entra: FakeEntra) {}

  /** Adds a version, and gives its ID. */
  put(name: string, value: string, attributes: Partial<Attributes> = {}) {
    const secret = this.secrets.get(name.toLowerCase()) ?? { name, versions: [], deleted: false, busy: 0 };
    this.secrets.set(name.toLowerCase(), secret);
    const now = Math.floor(Date.now() / 1000);
    const id = crypto.randomUUID().replaceAll("-", "");
    secret.versions.push({ id, value, attributes: { enabled: true, created: now, updated: now, ...attributes } });
    return id;
  }

  value(name: string) {
    const secret = this.secrets.get(name.toLowerCase());
    return secret?.deleted ? undefined : secret?.versions.at(-1)?.value;
  }

  answer({ method, path, headers, body }: Seen) {
    const url = new URL(path, `https://${headers.host}`);
    const caller = this.entra.tokens.get(headers.authorization?.replace(/^Bearer /, "") ?? "");
    if (!caller) {
      const challenge = `Bearer authorization="https://login.invalid/${this.entra.tenantId}", resource="${RESOURCE}"`;
      return vaultError(401, "Unauthorized", undefined, { "www-authenticate": challenge });
    }
    if (this.firewall) return vaultError(403, "Forbidden", "ForbiddenByFirewall");
    if (!/^(7\.[46]|2025-07-01)$/.test(url.searchParams.get("api-version") ?? ""))
      return vaultError(400, "BadParameter");
    const [, collection, name = "", part = ""] = url.pathname.split("/");
    const route = `${method} ${collection}`;
    const listing = route === "GET secrets" && (name === "" || part === "versions");
    if (!caller.permissions.includes(listing ? "list" : PERMISSIONS[route]!)) {
      return vaultError(403, "Forbidden", "ForbiddenByRbac");
    }
    if (listing) return this.#page(url, name);
    if (!/^[0-9A-Za-z-]{1,127}$/.test(name)) return vaultError(400, "BadParameter");
    const secret = this.secrets.get(name.toLowerCase());
    if (method !== "GET" && secret && secret.busy > 0) {
      secret.busy--;
      return vaultError(409, "Conflict", secret.deleted ? "ObjectIsBeingDeleted" : "ObjectIsBeingRecovered");
    }
    if (route === "PUT secrets") return this.#set(url, name, body);
    if (!secret || secret.deleted !== (collection === "deletedsecrets")) return vaultError(404, "SecretNotFound");
    if (route === "GET secrets") return this.#get(url, secret, part);
    if (route === "DELETE deletedsecrets") {
      if (this.purgeProtection) return vaultError(403, "Forbidden");
      this.secrets.delete(name.toLowerCase());
      return new Response(null, { status: 204 });
    }
    if (method === "GET" && secret.busy > 0) return vaultError(404, "SecretNotFound");
    if (method !== "GET") Object.assign(secret, { deleted: !secret.deleted, busy: this.lag });
    const recoveryId = secret.deleted ? `${url.origin}/deletedsecrets/${secret.name}` : undefined;
    return Response.json({ ...this.#item(url, secret, secret.versions.at(-1)!), recoveryId });
  }

  #set(url: URL, name: string, body: string) {
    const value = body && JSON.parse(body).value;
    if (!body || typeof value !== "string" || Buffer.byteLength(value) > 25_600) return vaultError(400, "BadParameter");
    if (this.secrets.get(name.toLowerCase())?.deleted)
      return vaultError(409, "Conflict", "ObjectIsDeletedButRecoverable");
    const id = this.put(name, value);
    return this.#get(url, this.secrets.get(name.toLowerCase())!, id);
  }

  /** A version outside its dates is served like any other. */
  #get(url: URL, secret: Secret, id: string) {
    const version = id ? secret.versions.find((each) => each.id === id) : secret.versions.at(-1);
    if (!version) return vaultError(404, "SecretNotFound");
    if (!version.attributes.enabled) return vaultError(403, "Forbidden", "SecretDisabled");
    return Response.json({ ...this.#item(url, secret, version), value: version.value });
  }

  #item({ origin }: URL, { name }: Secret, { id, attributes }: Version, versioned = true) {
    const recoveryLevel = this.purgeProtection ? "Recoverable" : "Recoverable+Purgeable";
    return {
      id: `${origin}/secrets/${name}${versioned ? `/${id}` : ""}`,
      attributes: { ...attributes, recoveryLevel, recoverableDays: 90 },
    };
  }

  /** Deleted secrets take up room, so a page can be short or empty and still have another. Versions come in no order. */
  #page(url: URL, name: string) {
    const size = Number(url.searchParams.get("maxresults") ?? 25);
    if (!(size >= 1 && size <= 25)) return vaultError(400, "BadParameter");
    const one = this.secrets.get(name.toLowerCase());
    const rows = name
      ? (one?.versions ?? []).toSorted((a, b) => a.id.localeCompare(b.id)).map((version) => ({ secret: one!, version }))
      : [...this.secrets.values()].map((secret) => ({ secret, version: secret.versions.at(-1)! }));
    const start = Number(url.searchParams.get("$skiptoken") ?? 0);
    const value = rows
      .slice(start, start + size)
      .filter(({ secret }) => !secret.deleted)
      .map(({ secret, version }) => this.#item(url, secret, version, name !== ""));
    const query = `api-version=${url.searchParams.get("api-version")}&$skiptoken=${start + size}&maxresults=${size}`;
    const nextLink = start + size < rows.length ? `${url.origin}${url.pathname}?${query}` : null;
    return Response.json({ value, nextLink });
  }
}
