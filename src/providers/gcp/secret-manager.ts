import { ObsError } from "../../platform/errors.ts";
import { isRecord } from "../../platform/json.ts";
import { once } from "../../platform/once.ts";
import { pathOfName } from "../../platform/secret-paths.ts";
import { toBuffer } from "../../platform/text.ts";
import type { Locator, Provider, ProviderContext, StoredSecret } from "../contract.ts";
import type { Json } from "../kit/json-service.ts";
import { outage } from "../kit/outage.ts";
import { allPages, requestedVersion } from "../kit/requests.ts";
import { type Call, SecretManagerApi } from "./api.ts";
import type { GcpSettings } from "./descriptor.ts";
import { exactIdOf, idOf } from "./names.ts";
import { placementOf } from "./placement.ts";

/** This is Castagnoli's polynomial, reflected. `node:zlib` has only the other CRC-32. */
const POLYNOMIAL = 0x82f63b78;
const MOST_BYTES = 65_536;
// The service allows 25,000, but with labels and annotations so many could pass the limit on a reply's size.
const PAGE_SIZE = 1000;
const READS_OF_A_DAMAGED_VALUE = 2;
const VERSION = /^([1-9]\d{0,17}|[A-Za-z][\w-]{0,62})$/;

export class SecretManager implements Provider {
  readonly #api: SecretManagerApi;
  readonly #newSecret: Json;

  constructor(settings: GcpSettings, context: ProviderContext) {
    const placement = placementOf(settings, context);
    this.#api = new SecretManagerApi(placement, settings, context);
    this.#newSecret = placement.newSecret;
  }

  async read(locator: Locator): Promise<StoredSecret> {
    const version = requestedVersion(locator, VERSION, "Write ?version= with a number from 1, or an alias.");
    const subject = version ? `${locator.path}?version=${version}` : locator.path;
    const resource = `/${idOf(locator.path)}/versions/${version ?? "latest"}:access`;
    const call = { resource, permission: "versions.access", subject, deadline: this.#api.deadline() };
    for (let reads = 0; reads < READS_OF_A_DAMAGED_VALUE; reads++) {
      const payload = (await this.#api.call(call))?.payload;
      if (!isRecord(payload)) return this.#api.foreignReply();
      const value = Buffer.from(this.#api.text(payload.data ?? ""), "base64");
      // The checksum is optional in the API, and emulators leave it out.
      if (payload.dataCrc32c === undefined || String(payload.dataCrc32c) === String(crc32c(value))) return { value };
    }
    throw outage(
      `${this.#api.label} sent ${subject} without a matching checksum`,
      "Try again. If it lasts, look for a proxy that alters replies.",
    );
  }

  async list(): Promise<string[]> {
    const secrets = await allPages(async (token) => {
      const resource = `?pageSize=${PAGE_SIZE}${token ? `&pageToken=${encodeURIComponent(token)}` : ""}`;
      const page = await this.#api.call({ resource, permission: "secrets.list", deadline: this.#api.deadline() });
      return { items: this.#api.records(page?.secrets ?? []), next: this.#api.text(page?.nextPageToken ?? "") };
    });
    return secrets.map(({ name }) => pathOfName(this.#api.text(name).replace(/.*\//, "")));
  }

  checkValue(path: string, value: Uint8Array): void {
    exactIdOf(path);
    if (value.length === 0 || value.length > MOST_BYTES) {
      throw new ObsError("secret_value_invalid", `GCP Secret Manager cannot hold ${value.length} bytes in ${path}`, {
        hint: `A value has 1 to ${MOST_BYTES} bytes. Route this path to another provider.`,
      });
    }
  }

  /** Adds a version first, so that only a new secret needs the permission to create one. */
  async write(path: string, value: Uint8Array): Promise<void> {
    const id = exactIdOf(path);
    this.checkValue(path, value);
    const common = { method: "POST", subject: path, deadline: this.#api.deadline() } as const;
    const payload = { data: toBuffer(value).toString("base64"), dataCrc32c: String(crc32c(value)) };
    const add: Call = { ...common, resource: `/${id}:addVersion`, permission: "versions.add", body: { payload } };
    let added = await this.#api.call({ ...add, tolerated: ["NOT_FOUND"] });
    if (!added) {
      const create = { resource: `?secretId=${id}`, permission: "secrets.create", body: this.#newSecret };
      await this.#api.call({ ...common, ...create, tolerated: ["ALREADY_EXISTS"] });
      added = await this.#api.call(add);
    }
    this.#api.text(added?.name);
  }

  async remove(path: string): Promise<void> {
    const call = { resource: `/${exactIdOf(path)}`, permission: "secrets.delete", subject: path };
    await this.#api.call({ ...call, method: "DELETE", deadline: this.#api.deadline() });
  }

  async changedAt(path: string): Promise<Date | undefined> {
    const call = { resource: `/${idOf(path)}/versions/latest`, permission: "versions.get", subject: path };
    const version = await this.#api.call({ ...call, tolerated: ["NOT_FOUND"], deadline: this.#api.deadline() });
    return version && new Date(this.#api.text(version.createTime));
  }

  /** An account that may only read its own secrets cannot list, but the denial shows that its token was accepted. */
  async check(): Promise<void> {
    const call = { resource: "?pageSize=1", permission: "secrets.list", tolerated: ["PERMISSION_DENIED"] };
    await this.#api.call({ ...call, deadline: this.#api.deadline() });
  }
}

const table = once(() =>
  Uint32Array.from({ length: 256 }, (_, byte) => {
    let remainder = byte;
    for (let bit = 0; bit < 8; bit++) remainder = (remainder >>> 1) ^ (remainder & 1 ? POLYNOMIAL : 0);
    return remainder;
  }),
);

export function crc32c(bytes: Uint8Array): number {
  const remainders = table();
  let crc = ~0;
  for (const byte of bytes) crc = (crc >>> 8) ^ (remainders[(crc ^ byte) & 0xff] ?? 0);
  return ~crc >>> 0;
}
