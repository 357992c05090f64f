import { beforeAll, expect, test } from "bun:test";
import { createPrivateKey, X509Certificate } from "node:crypto";
import { inFrontOf } from "../support/http.ts";
import { until } from "../support/project.ts";
import { describeWith } from "../support/tools.ts";
import { useVaultDatabase } from "../support/vault-database.ts";

const runEnv = (references: Record<string, string>) =>
  `run: ${JSON.stringify({ env: Object.fromEntries(Object.entries(references).map(([name, each]) => [name, `\${secret:${each}}`])) })}`;
const failure = (code: string) => ({ stdout: "", stderr: expect.stringContaining(code) });

describeWith(["vault", "postgres"], "Vault's engines", () => {
  const database = useVaultDatabase();
  const { vault, postgres, settings } = database;
  let root = "";
  beforeAll(async () => {
    await Promise.all([vault.mount("pki", "pki"), vault.mount("transit", "transit")]);
    const authority = { common_name: "Test root", key_type: "ec", ttl: "24h" };
    root = (await vault.api("POST", "pki/root/generate/internal", authority)).data.certificate;
    const role = { allowed_domains: "app.example", allow_subdomains: true, key_type: "ec", ttl: "1h" };
    await vault.api("POST", "pki/roles/web", role);
    await vault.api("POST", "pki/roles/leased", { ...role, generate_lease: true });
    for (const key of ["app", "other"]) await vault.api("POST", `transit/keys/${key}`, {});
  });

  /** Makes a login as the provider does, with a role of its own. */
  async function lease(role: string, times: object, setup: { settings?: object; env?: Record<string, string> }) {
    await database.role(role, times);
    const provider = await vault.provider({ ...settings, ...setup.settings }, setup.env);
    const secret: any = await provider.read({ path: `creds/${role}`, query: new Map() });
    const works = () => postgres.canLogIn(String(secret.fields.get("username")), String(secret.fields.get("password")));
    return { provider, lease: secret.lease, works };
  }

  test("dynamic: the fields share one lease, which outlives the obs that printed them", async () => {
    await database.role("printed");
    const { roleId, secretId } = await vault.appRole({ "database/creds/printed": ["read"] });
    const app = vault.project({
      settings: { engine: "dynamic", auth: { type: "approle" } },
      env: { VAULT_TOKEN: undefined, VAULT_ROLE_ID: roleId, VAULT_SECRET_ID: secretId },
      config: `db: { user: "\${secret:creds/printed#username}", password: "\${secret:creds/printed#password}" }`,
    });
    const { db } = await app.json("config show --resolved --reveal --json");
    expect(await database.leases("printed")).toHaveLength(1);
    expect(await postgres.canLogIn(db.user, db.password)).toBe(true);
  });

  test("dynamic: asking whether a secret exists makes none", async () => {
    await database.role("asked");
    const app = vault.project({ settings });
    expect(await app.obs("secrets exists creds/asked")).toMatchObject(failure("provider_unsupported"));
    expect(await database.leases("asked")).toHaveLength(0);
  });

  test("dynamic: an unknown role, a denied one and a stray parameter are different errors", async () => {
    const app = vault.project({ settings });
    expect(await app.obs("secrets get creds/absent#password")).toMatchObject(failure("secret_not_found"));
    expect(await app.obs("secrets get roles?list=true")).toMatchObject(failure("secret_path_invalid"));
    const env = { VAULT_TOKEN: await vault.tokenFor(database.policy("other")) };
    expect(await app.obs("secrets get creds/app#password", { env })).toMatchObject(failure("provider_denied"));
    expect(await app.obs("secrets set creds/app", { stdin: "x" })).toMatchObject(failure("provider_unsupported"));
  });

  test("dynamic: a read whose reply is lost is not repeated", async () => {
    await database.role("lost");
    await using front = await inFrontOf(vault.address, { intercept: (_, forward) => forward().then(() => "cut") });
    const app = vault.project({ settings, env: { VAULT_ADDR: front.address } });
    expect(await app.obs("secrets get creds/lost#password")).toMatchObject(failure("may have taken effect"));
    expect(await database.leases("lost")).toHaveLength(1);
  });

  test.concurrent.each(["approle", "token"])("dynamic: renewing a lease keeps its %s login alive", async (type) => {
    const rules = database.policy(type);
    const { roleId, secretId } = await vault.appRole(rules, { token_ttl: 4 });
    const env = {
      VAULT_ROLE_ID: roleId,
      VAULT_SECRET_ID: secretId,
      VAULT_TOKEN: await vault.tokenFor(rules, { ttl: 4 }),
    };
    const made = await lease(type, {}, { settings: { auth: { type } }, env });
    const firstEnd = made.lease.expiresAt;
    expect(made.lease.termMs).toBeLessThan(60_000);
    // With the provider's own timer stopped, only the lease can be what renews the token.
    await made.provider.close!();
    while (Date.now() < firstEnd + 1500) {
      expect(await made.lease.renew()).toBe(true);
      await Bun.sleep(300);
    }
    expect(await made.works()).toBe(true);
    await made.lease.revoke();
    expect(await made.works()).toBe(false);
    expect(await database.leases(type)).toEqual([]);
  });

  test("dynamic: a lease says when it or its token can be extended no further", async () => {
    const VAULT_TOKEN = await vault.tokenFor(database.policy("short-token"), { ttl: 60, explicit_max_ttl: 60 });
    for (const made of [
      await lease("capped", { ttl: 60, maxTtl: 60 }, {}),
      await lease("short-token", {}, { env: { VAULT_TOKEN } }),
    ]) {
      await until(async () => !(await made.lease.renew()));
      expect(made.lease.expiresAt).toBeWithin(Date.now(), Date.now() + 61_000);
      expect(await made.works()).toBe(true);
    }
  });

  test("dynamic: a lease that an operator revoked has ended", async () => {
    const made = await lease("revoked", {}, {});
    await vault.api("POST", "sys/leases/revoke", { lease_id: (await database.leases("revoked"))[0], sync: true });
    expect(await made.lease.renew()).toBe(false);
    expect(made.lease.expiresAt).toBeLessThanOrEqual(Date.now());
    await made.lease.revoke();
  });

  test("dynamic: the default policy renews, and a refused revocation names the rule to add", async () => {
    const policies = [await vault.policy({ "database/creds/usual": ["read"] })];
    const VAULT_TOKEN = (await vault.api("POST", "auth/token/create", { policies, ttl: "3h" })).auth.client_token;
    const made = await lease("usual", {}, { env: { VAULT_TOKEN } });
    expect(await made.lease.renew()).toBe(true);
    await expect(made.lease.revoke()).rejects.toThrow("denied update on sys/leases/revoke/database/creds/usual/*");
  });

  test("pki: one issuance feeds the certificate, its key and the chain", async () => {
    await using front = await inFrontOf(vault.address);
    const asked = "web?common_name=a.app.example&alt_names=b.app.example,c.app.example";
    const fields = ["certificate", "private_key", "ca_chain", "full_chain"];
    const app = vault.project({
      settings: { engine: "pki" },
      env: { VAULT_ADDR: front.address, VAULT_TOKEN: await vault.tokenFor({ "pki/issue/web": ["update"] }) },
      config: runEnv(Object.fromEntries(fields.map((field) => [field, `${asked}#${field}`]))),
    });
    const [pem, key, chain, full] = (await app.ok(["run", "--", "printenv", "-0", ...fields])).split("\0");
    const certificate = new X509Certificate(pem!);
    expect(certificate.checkPrivateKey(createPrivateKey(key!))).toBe(true);
    expect(certificate.verify(new X509Certificate(chain!).publicKey)).toBe(true);
    expect(certificate.checkHost("c.app.example")).toBe("c.app.example");
    expect([chain, full]).toEqual([root, `${pem}\n${root}`]);
    expect(front.requests).toHaveLength(1);
  });

  test("pki: the lease ends with the certificate, and revokes it where the role makes a lease", async () => {
    const provider = await vault.provider({ engine: "pki" });
    const issue = (path: string): any => provider.read({ path, query: new Map([["common_name", "a.app.example"]]) });
    const plain = await issue("web");
    const end = Date.parse(new X509Certificate(plain.fields.get("certificate")).validTo);
    expect(plain.lease).toEqual({ expiresAt: end, termMs: expect.any(Number) });
    const leased = await issue("leased");
    expect(leased.lease.renew).toBeUndefined();
    await leased.lease.revoke();
    const { data } = await vault.api("GET", `pki/cert/${leased.fields.get("serial_number")}`);
    expect(data.revocation_time).toBeGreaterThan(0);
  });

  test.each([
    ["absent?common_name=a.app.example", "secret_not_found"],
    ["web?common_name=elsewhere.example", "provider_rejected"],
    ["web", "web?common_name="],
    ["web?comon_name=a.app.example", "common_name"],
  ])("pki: %s is refused", async (asked, expected) => {
    const app = vault.project({ settings: { engine: "pki" } });
    expect(await app.obs(`secrets get ${asked}#certificate`)).toMatchObject(failure(expected));
  });

  test("transit: what `secrets encrypt` prints is decrypted in a config file, under the routed path", async () => {
    const VAULT_TOKEN = await vault.tokenFor({ "transit/encrypt/app": ["update"], "transit/decrypt/app": ["update"] });
    const secrets = `secrets: ${JSON.stringify({
      providers: { sealed: { type: "vault", engine: "transit" } },
      routing: { rules: [{ pattern: "keys/*", provider: "sealed", strip_prefix: true }] },
    })}`;
    const app = vault.project({ env: { VAULT_TOKEN } });
    app.write({ ".obsidian/config.yaml": secrets });
    const printed = await app.ok("secrets encrypt keys/app", { stdin: "the plain text\r\n" });
    expect(printed).toMatch(/^keys\/app\?ciphertext=vault:v1:\S+\n$/);
    await vault.api("POST", "transit/keys/app/rotate", {});
    app.write({ ".obsidian/config.yaml": `${secrets}\n${runEnv({ A: printed.trim() })}` });
    expect(await app.ok("run -- printenv A")).toBe("the plain text\n");
    expect(JSON.stringify(app.auditRecords())).not.toContain("plain text");
    expect(await app.obs("secrets encrypt keys/other", { stdin: "x" })).toMatchObject(failure("provider_denied"));
    expect(await app.obs("secrets encrypt local", { stdin: "x" })).toMatchObject(failure("provider_unsupported"));
  });

  test("transit: --raw keeps any bytes, or none", async () => {
    const app = vault.project({ settings: { engine: "transit" } });
    for (const stdin of [Buffer.from(Array.from({ length: 1035 }, (_, n) => n % 256)), Buffer.alloc(0)]) {
      const { reference } = await app.json("secrets encrypt app --raw --json", { stdin });
      expect(await app.obs(["secrets", "get", reference])).toMatchObject({ status: 0, bytes: stdin });
    }
  });

  test("transit: bad input is refused, and a damaged ciphertext does not count as absent", async () => {
    const app = vault.project({ settings: { engine: "transit" } });
    const made = (await app.ok("secrets encrypt app", { stdin: "value" })).trim();
    for (const [command, code] of [
      ["encrypt app", "secret_value_invalid"],
      ["encrypt app#field", "secret_path_invalid"],
      ["get app", "secret_path_invalid"],
      [`get ${made.slice(0, -4)}`, "provider_rejected"],
      [`get ${made.slice(0, -3)}`, "provider_rejected"],
      [`get ${made.replace("app", "other")}`, "provider_rejected"],
      [`get ${made.replace("app", "absent")}`, "secret_not_found"],
    ]) {
      expect(await app.obs(`secrets ${command}`)).toMatchObject(failure(code!));
    }
  });

  test("check logs in, and finds the engine's mount, without making a secret", async () => {
    for (const engine of ["kv", "dynamic", "pki", "transit"]) {
      await (await vault.provider({ engine })).check!();
      const refused = (await vault.provider({ engine }, { VAULT_TOKEN: "never-issued" })).check!();
      await expect(refused).rejects.toMatchObject({ code: "provider_login_failed" });
      await expect((await vault.provider({ engine, mount: "nowhere" })).check!()).rejects.toThrow("no mount nowhere/");
    }
    await expect((await vault.provider({ engine: "pki", mount: "transit" })).check!()).rejects.toThrow("not a pki");
  });

  test("changedAt gives the current version's time, from its metadata or else from a read", async () => {
    await vault.put("aged", { value: "1" });
    const written = new Date((await vault.put("aged", { value: "2" })).data.created_time);
    for (const rule of ["secret/metadata/aged", "secret/data/aged"]) {
      const provider = await vault.provider({}, { VAULT_TOKEN: await vault.tokenFor({ [rule]: ["read"] }) });
      expect(await provider.changedAt!("aged")).toEqual(written);
    }
    await vault.api("DELETE", "secret/data/aged");
    for (const path of ["aged", "absent"]) expect(await (await vault.provider()).changedAt!(path)).toBeUndefined();
  });
});
