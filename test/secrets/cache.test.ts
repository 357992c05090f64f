import { afterEach, expect, jest, test } from "bun:test";
import { ObsError } from "../../src/platform/errors.ts";
import { SecretCache } from "../../src/secrets/cache/cache.ts";
import { Sealer } from "../../src/secrets/cache/sealer.ts";
import { codeOf, openSecrets } from "../library/support.ts";
import { project, until } from "../support/project.ts";

afterEach(() => void jest.useRealTimers());

/** A cache on a clock that the test moves, before a source whose value is the number of the fetch. */
function onFakeClock(settings: object) {
  jest.useFakeTimers();
  const cache = new SecretCache(settings);
  const source = { fetches: 0, expired: 0, failure: undefined as ObsError | undefined };
  const fetch = async () => {
    source.fetches++;
    if (source.failure) throw source.failure;
    return { value: Buffer.from(String(source.fetches)) };
  };
  const read = async () => {
    const { secret }: any = await cache.read({
      name: "a",
      revision: undefined,
      fetch,
      expired: () => source.expired++,
    });
    return Number(secret.value);
  };
  const pass = async (seconds: number) => {
    for (let step = 0; step < seconds; step++) {
      jest.advanceTimersByTime(1000);
      for (let turn = 0; turn < 5; turn++) await null;
    }
  };
  return { source, read, pass };
}

test.each([
  [{ default_ttl: 10 }, 10],
  [{ default_ttl: 100, max_ttl: 20 }, 20],
  [{}, 300],
])("with %j an entry lasts %d s", async (settings, seconds) => {
  const { source, read, pass } = onFakeClock({ ...settings, refresh_ahead: false });
  await read();
  await pass(seconds - 1);
  expect(await read()).toBe(1);
  await pass(1);
  expect([source.expired, await read()]).toEqual([1, 2]);
});

test("an entry in use is refreshed ahead, and an idle one is let go", async () => {
  const { source, read, pass } = onFakeClock({ default_ttl: 10, refresh_threshold: 0.5 });
  await read();
  await pass(4);
  expect(source.fetches).toBe(1);
  await pass(1);
  expect([source.fetches, await read()]).toEqual([2, 2]);
  await pass(60);
  expect([source.fetches, source.expired]).toEqual([3, 1]);
});

test.each([
  ["provider_unavailable", 1],
  ["secret_not_found", 3],
] as const)("after a refresh that ends in %s, a read gives fetch %d", async (code, expected) => {
  const { source, read, pass } = onFakeClock({ default_ttl: 10 });
  await read();
  source.failure = new ObsError(code, "no");
  await pass(9);
  source.failure = undefined;
  expect(await read()).toBe(expected);
});

test("a sealed value opens only under its own name and key", () => {
  const [sealer, value] = [new Sealer(), Buffer.from("a plain value")];
  const sealed: any = sealer.seal("a", { value });
  expect(sealed.value.includes(value)).toBe(false);
  expect(sealer.open("a", sealed)).toMatchObject({ value });
  expect(() => sealer.open("b", sealed)).toThrow();
  expect(() => new Sealer().open("a", sealed)).toThrow();
});

async function counted(config: string) {
  const p = project(config);
  const store = { value: "one", reads: 0, held: undefined as Promise<void> | undefined };
  const read = async () => {
    const { value } = store;
    store.reads++;
    await store.held;
    return value;
  };
  const write = (_path: string, value: Uint8Array) => (store.value = Buffer.from(value).toString());
  return { p, store, secrets: await openSecrets(p, { providers: { local: { create: () => ({ read, write }) } } }) };
}

test("a hit is audited and counted like any read", async () => {
  const { p, store, secrets } = await counted(`
    agent: { id: w, secrets: { allowed_paths: [a], max_access_rate: 2 } }
    secrets:
      cache:
        enabled: true
        default_ttl: 300
        max_ttl: 3600
        encryption: { algorithm: "aes-256-gcm", key_derivation: "hkdf-sha256" }
        refresh_ahead: true
        refresh_threshold: 0.8
  `);
  expect([await secrets.get("a"), await secrets.get("a"), store.reads]).toEqual(["one", "one", 1]);
  expect(await codeOf(() => secrets.get("a"))).toBe("rate_limited");
  expect(p.auditRecords()).toMatchObject([{ cached: false }, { cached: true }, { result: "denied" }]);
});

test("simultaneous readers share a fetch, even with the cache off", async () => {
  const { store, secrets } = await counted("secrets: { cache: { enabled: false } }");
  await Promise.all(Array.from({ length: 10 }, () => secrets.get("a")));
  expect(store.reads).toBe(1);
  await secrets.get("a");
  expect(store.reads).toBe(2);
});

test("a write clears it, and a fetch that the write overtook is not kept", async () => {
  const { store, secrets } = await counted("");
  await secrets.get("a");
  await secrets.set("a", "two");
  const gate = Promise.withResolvers<void>();
  store.held = gate.promise;
  const slow = secrets.get("a");
  await until(() => store.reads === 2);
  await secrets.set("a", "three");
  gate.resolve();
  expect([await slow, await secrets.get("a")]).toEqual(["two", "three"]);
});
