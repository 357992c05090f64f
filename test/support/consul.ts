import { afterAll, beforeAll } from "bun:test";
import { startConsul } from "../../scripts/test-servers.ts";

export type ConsulOptions = {
  /** Denies whatever a token's policy does not allow. */
  acl?: boolean;
};

/** A real Consul agent. Its methods act with every right. */
export class TestConsul {
  address = "";
  /** The management token, with ACLs on. */
  token: string | undefined;
  stop = async () => {};

  constructor({ acl }: ConsulOptions = {}) {
    this.token = acl ? crypto.randomUUID() : undefined;
  }

  /** After `stop()`, it comes back at the same address with no keys, and counts its index afresh. */
  async start() {
    const port = this.address ? Number(new URL(this.address).port) : undefined;
    return Object.assign(this, await startConsul({ token: this.token, port }));
  }

  /** A request that must succeed. `path` comes after `/v1/`. Gives the reply's JSON. */
  async api(method: string, path: string, body?: string | Uint8Array): Promise<any> {
    const headers = this.token ? { "x-consul-token": this.token } : {};
    const response = await fetch(`${this.address}/v1/${path}`, { method, headers, body, proxy: false });
    const text = await response.text();
    if (!response.ok) throw new Error(`${method} ${path} gave ${response.status}: ${text}`);
    return text ? JSON.parse(text) : undefined;
  }

  put(key: string, value: string | Uint8Array) {
    return this.api("PUT", keyPath(key), value);
  }

  async putAll(values: Record<string, string | Uint8Array>) {
    for (const [key, value] of Object.entries(values)) await this.put(key, value);
  }

  delete(key: string) {
    return this.api("DELETE", keyPath(key));
  }

  /** A token with these rules, such as `key_prefix "app/" { policy = "read" }`. */
  async tokenFor(rules: string): Promise<string> {
    const { ID } = await this.api("PUT", "acl/policy", JSON.stringify({ Name: crypto.randomUUID(), Rules: rules }));
    return (await this.api("PUT", "acl/token", JSON.stringify({ Policies: [{ ID }] }))).SecretID;
  }
}

function keyPath(key: string) {
  return `kv/${key.split("/").map(encodeURIComponent).join("/")}`;
}

/** One agent for all the tests of a `describeWith(["consul"], …)` block. */
export function useConsul(options?: ConsulOptions) {
  const consul = new TestConsul(options);
  beforeAll(() => consul.start());
  afterAll(() => consul.stop());
  return consul;
}
