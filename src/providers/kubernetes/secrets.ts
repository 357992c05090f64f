import { ObsError } from "../../platform/errors.ts";
import { isRecord } from "../../platform/json.ts";
import { pathOfName } from "../../platform/secret-paths.ts";
import type { Locator, Provider, ProviderContext, StoredSecret } from "../contract.ts";
import type { Json, JsonReply } from "../kit/json-service.ts";
import { allPages, requestedVersion } from "../kit/requests.ts";
import { KubernetesApi } from "./api.ts";
import { type KubernetesSettings, secretName } from "./descriptor.ts";

const NAME = /^(?=.{1,253}$)[a-z0-9]([a-z0-9-]*[a-z0-9])?(\.[a-z0-9]([a-z0-9-]*[a-z0-9])?)*$/;
const KEY = /^(?!\.$|\.\.)[\w.-]{1,253}$/;
const PLAIN_KEY = "value";
const PAGE_SIZE = "500";
const CONFLICT = 409;
const MOST_ATTEMPTS = 8;

export async function openSecrets(settings: KubernetesSettings, context: ProviderContext): Promise<Provider> {
  return new KubernetesSecrets(await KubernetesApi.open(settings, context));
}

/** A path names a Secret, and its keys are the fields. */
class KubernetesSecrets implements Provider {
  readonly #api: KubernetesApi;

  constructor(api: KubernetesApi) {
    this.#api = api;
  }

  async read(locator: Locator): Promise<StoredSecret> {
    requestedVersion(locator, /(?!)/, "Kubernetes keeps no versions. Remove the ? and what follows it.");
    const secret = await this.#get(locator.path);
    if (!secret) throw this.#notFound(locator.path);
    const data = Object.entries(recordOf(secret.data));
    return { fields: new Map(data.map(([key, value]) => [key, Buffer.from(String(value ?? ""), "base64")])) };
  }

  async list(prefix: string): Promise<string[]> {
    const names = await allPages(async (token) => {
      const query = new URLSearchParams({ limit: PAGE_SIZE, ...(token && { continue: token }) });
      const reply = await this.#api.secrets(`?${query}`, { headers: metadataOnly("List") });
      if (reply.status !== 200) throw this.#api.refusal(reply, "list", "its Secrets");
      if (reply.body.kind !== "PartialObjectMetadataList") this.#api.foreignReply();
      const items = [reply.body.items ?? []].flat().map((item) => String(recordOf(recordOf(item).metadata).name));
      return { items, next: String(recordOf(reply.body.metadata).continue ?? "") };
    });
    if (names.length === 0) await this.#api.checkNamespace();
    const start = secretName(prefix);
    // Each path keeps the spelling of the prefix that it was asked for by.
    return names.filter((name) => name.startsWith(start)).map((name) => prefix + pathOfName(name.slice(start.length)));
  }

  write(path: string, value: Uint8Array): Promise<void> {
    return this.#update(path, value, (keys) => {
      if (keys.length === 1) return keys[0] ?? PLAIN_KEY;
      if (keys.length === 0 || keys.includes(PLAIN_KEY)) return PLAIN_KEY;
      throw new ObsError("secret_field", `the secret ${path} has ${keys.length} keys, and none is named ${PLAIN_KEY}`, {
        hint: `Name the one to set, as in ${path}#key.`,
      });
    });
  }

  async writeField(path: string, field: string, value: Uint8Array): Promise<void> {
    if (KEY.test(field)) return this.#update(path, value, () => field);
    throw new ObsError("secret_path_invalid", `a Kubernetes Secret cannot have a key named ${field}`, {
      hint: "Name it with letters, digits, _, - and dots.",
    });
  }

  async remove(path: string): Promise<void> {
    const reply = await this.#api.secrets(`/${nameOf(path)}`, { method: "DELETE" });
    if (await this.#isAbsent(reply)) throw this.#notFound(path);
    if (reply.status >= 300) throw this.#api.refusal(reply, "delete", path);
  }

  /** The server notes when each writer last changed the fields that it owns. */
  async changedAt(path: string): Promise<Date | undefined> {
    const secret = await this.#get(path, metadataOnly(""));
    const writers = [recordOf(secret?.metadata).managedFields ?? []].flat().map(recordOf);
    const times = writers
      .filter((each) => "f:data" in recordOf(each.fieldsV1))
      .map(({ time }) => Date.parse(`${time}`));
    const latest = Math.max(...times.filter(Number.isFinite));
    return Number.isFinite(latest) ? new Date(latest) : undefined;
  }

  /** Every user who is logged in may ask what they are allowed. */
  async check(): Promise<void> {
    const body = { spec: { namespace: this.#api.namespace } };
    const reply = await this.#api.send("/apis/authorization.k8s.io/v1/selfsubjectrulesreviews", {
      method: "POST",
      body,
    });
    if (reply.body.kind !== "SelfSubjectRulesReview" && reply.status !== 403) this.#api.foreignReply();
    await this.#api.checkNamespace();
  }

  async #get(path: string, headers: Record<string, string> = {}): Promise<Json | undefined> {
    const reply = await this.#api.secrets(`/${nameOf(path)}`, { headers });
    if (await this.#isAbsent(reply)) return undefined;
    if (reply.status !== 200) throw this.#api.refusal(reply, "get", path);
    return /^(Secret|PartialObjectMetadata)$/.test(String(reply.body.kind)) ? reply.body : this.#api.foreignReply();
  }

  /** A patch of one key leaves the other keys, the labels and the type as they are. */
  async #update(path: string, value: Uint8Array, chooseKey: (keys: string[]) => string): Promise<void> {
    const name = nameOf(path);
    for (let attempt = 1; ; attempt++) {
      const secret = await this.#get(path);
      const data = { [chooseKey(Object.keys(recordOf(secret?.data)))]: Buffer.from(value).toString("base64") };
      const reply = secret
        ? await this.#api.secrets(`/${name}?fieldManager=obs`, {
            method: "PATCH",
            headers: { "content-type": "application/merge-patch+json" },
            body: { metadata: { resourceVersion: recordOf(secret.metadata).resourceVersion }, data },
          })
        : await this.#api.secrets("?fieldManager=obs", {
            method: "POST",
            body: { apiVersion: "v1", kind: "Secret", metadata: { name }, data },
          });
      if (reply.status < 300) return reply.body.kind === "Secret" ? undefined : this.#api.foreignReply();
      // Another writer made, changed or deleted it since it was read.
      const raced = reply.status === CONFLICT || (secret && reply.status === 404);
      if (!raced || attempt === MOST_ATTEMPTS) throw this.#api.refusal(reply, secret ? "patch" : "create", path);
    }
  }

  async #isAbsent({ status, body }: JsonReply): Promise<boolean> {
    if (status !== 404) return false;
    // A server address with a wrong path gets a 404 that names nothing.
    if (!recordOf(body.details).kind) this.#api.foreignReply();
    await this.#api.checkNamespace();
    return true;
  }

  #notFound(path: string): ObsError {
    const asKey = path.includes("/") ? ` For a key of a Secret, write ${path.replace(/\/(?=[^/]*$)/, "#")}.` : "";
    return new ObsError("secret_not_found", `${this.#api.label} has no Secret ${secretName(path)}`, {
      hint: `Check the name and the namespace, or store it with \`obs secrets set\`.${asKey}`,
    });
  }
}

function nameOf(path: string): string {
  const name = secretName(path);
  if (NAME.test(name)) return name;
  throw new ObsError("secret_path_invalid", `Kubernetes cannot hold a Secret named ${path}`, {
    hint: "Name it with lower-case letters, digits, - and dots. A key follows a #, as in database#PASSWORD.",
  });
}

function metadataOnly(suffix: "List" | ""): Record<string, string> {
  return { accept: `application/json;as=PartialObjectMetadata${suffix};g=meta.k8s.io;v=v1` };
}

function recordOf(value: unknown): Json {
  return isRecord(value) ? value : {};
}
