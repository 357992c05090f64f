import { beforeAll, expect, test } from "bun:test";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { inFrontOf, redirectTo, serve } from "../support/http.ts";
import type { Env } from "../support/project.ts";
import { describeWith } from "../support/tools.ts";
import { useVault } from "../support/vault.ts";

const READER = { "secret/data/app/*": ["read"] };
const APPROLE = { type: "approle", roleId: `\${env:ROLE_ID}`, secretId: `\${env:SECRET_ID}` };
const NUMBERS = Array.from({ length: 50 }, (_, index) => index);
const FIFTY = `run: { env: { ${NUMBERS.map((n) => `S${n}: "\${secret:app/s${n}}"`).join(", ")} } }`;

describeWith(["vault"], "logging in to Vault, and its failures", () => {
  const vault = useVault();
  beforeAll(async () => {
    await vault.put("app/key", { value: "the-value" });
    await Promise.all(NUMBERS.map((n) => vault.put(`app/s${n}`, { value: `value-${n}` })));
  });

  /** The failure has its own code and status, and a secret's default does not hide it. */
  async function expectFailure(env: Env, code: string, status: number, path = "app/key") {
    const app = vault.project({ env, config: `run: { env: { A: "\${secret:${path}:-default}" } }` });
    const [get, run] = await Promise.all([app.obs(`secrets get ${path} --verbose`), app.obs("run -- echo started")]);
    expect(get).toMatchObject({ status, stdout: "", stderr: expect.stringContaining(code) });
    expect(run).toMatchObject({ status: 125, stdout: "", stderr: expect.stringContaining(code) });
    expect(get.stderr + JSON.stringify(app.auditRecords())).not.toContain(env.VAULT_TOKEN ?? vault.token);
    return get.stderr;
  }

  test("a token comes from auth, a file or ~/.vault-token", async () => {
    const token = await vault.tokenFor(READER);
    const env = { VAULT_TOKEN: "outranked", MINE: token };
    const given = vault.project({ env, settings: { auth: { type: "token", token: `\${env:MINE}` } } });
    const inFile = vault.project({ env, settings: { auth: { type: "token", tokenFile: "token" } } });
    inFile.write({ token: `\uFEFF${token}\r\n` });
    const saved = vault.project({ env: { VAULT_TOKEN: undefined } });
    expect((await saved.obs("secrets get app/key")).stderr).toContain("has no Vault token");
    writeFileSync(join(saved.home, ".vault-token"), token);
    for (const app of [given, inFile, saved]) expect(await app.ok("secrets get app/key")).toBe("the-value");
  });

  test("AppRole logs in once for 50 reads, and the command does not get its credentials", async () => {
    const { roleId, secretId } = await vault.appRole(READER, { secret_id_num_uses: 1 });
    await using front = await inFrontOf(vault.address);
    const env = { VAULT_ADDR: front.address, VAULT_TOKEN: undefined, ROLE_ID: roleId, SECRET_ID: secretId };
    const output = await vault.project({ env, settings: { auth: APPROLE }, config: FIFTY }).ok("run -- env");
    for (const n of NUMBERS) expect(output).toContain(`S${n}=value-${n}\n`);
    expect(output).not.toContain(secretId);
    expect(front.requests.map(({ path }) => path).filter((path) => !path.startsWith("/v1/secret/data/"))).toEqual([
      "/v1/auth/approle/login",
      "/v1/sys/internal/ui/mounts/secret",
    ]);
    expect(front.requests).toHaveLength(52);
  });

  test("a wrong secret ID is tried once, so that Vault does not lock the role", async () => {
    const { roleId } = await vault.appRole(READER);
    await using front = await inFrontOf(vault.address);
    const env = { VAULT_ADDR: front.address, ROLE_ID: roleId, SECRET_ID: "mistyped-secret-id" };
    const result = await vault.project({ env, settings: { auth: APPROLE }, config: FIFTY }).obs("run -- true");
    expect(result).toMatchObject({ status: 125, stderr: expect.stringContaining("provider_login_failed") });
    expect(result.stderr).not.toContain("mistyped-secret-id");
    expect(front.requests).toHaveLength(1);
  });

  // The free edition has no namespaces, so the header is checked and not its effect.
  test("the namespace goes with every request, the login included", async () => {
    const { roleId, secretId } = await vault.appRole(READER);
    await using front = await inFrontOf(vault.address);
    const env = { VAULT_ADDR: front.address, VAULT_NAMESPACE: "ops", VAULT_ROLE_ID: roleId, VAULT_SECRET_ID: secretId };
    for (const [namespace, sent] of [
      [undefined, "ops"],
      ["team/a", "team/a"],
      ["", undefined],
    ]) {
      await vault.project({ env, settings: { namespace, auth: { type: "approle" } } }).ok("secrets get app/key");
      expect(front.requests.splice(0).map(({ headers }) => headers["x-vault-namespace"])).toEqual([
        sent!,
        sent!,
        sent!,
      ]);
    }
  });

  test("not found is the one failure that takes a default", async () => {
    const app = vault.project({ config: `run: { env: { A: "\${secret:app/absent:-default}" } }` });
    const missing = await app.obs("secrets get app/absent");
    expect(missing).toMatchObject({ status: 1, stderr: expect.stringContaining("secret_not_found") });
    expect(await app.ok("run -- printenv A")).toBe("default\n");
  });

  test("denied names the capability and the path", async () => {
    const stderr = await expectFailure(
      { VAULT_TOKEN: await vault.tokenFor(READER) },
      "provider_denied",
      3,
      "other/key",
    );
    expect(stderr).toContain("read on secret/data/other/key");
  });

  test("a revoked or made-up token is a failed login", async () => {
    const token = await vault.tokenFor(READER);
    await vault.api("POST", "auth/token/revoke", { token });
    await expectFailure({ VAULT_TOKEN: token }, "provider_login_failed", 1);
    await expectFailure({ VAULT_TOKEN: "never-issued" }, "provider_login_failed", 1);
  });

  test("so it is on an older server, which says only permission denied", async () => {
    await using older = await inFrontOf(vault.address, {
      intercept: async (_request, forward) => {
        const reply = await forward();
        return reply.status === 403 ? Response.json({ errors: ["permission denied"] }, { status: 403 }) : reply;
      },
    });
    await expectFailure({ VAULT_ADDR: older.address, VAULT_TOKEN: "never-issued" }, "provider_login_failed", 1);
  });

  test("a server that is down is an outage", async () => {
    const stopped = await inFrontOf(vault.address);
    await stopped.stop();
    expect(await expectFailure({ VAULT_ADDR: stopped.address }, "provider_unavailable", 1)).toContain("refused");
  });

  test.each([200, 403, 404])("a gateway's own page with status %d is an outage", async (status) => {
    await using gateway = await serve(() => new Response("<h1>gateway</h1>", { status }));
    await expectFailure({ VAULT_ADDR: gateway.address }, "provider_unavailable", 1);
  });

  test("a path that Vault quotes back is not taken for its state", async () => {
    const app = vault.project({ settings: { mount: "nowhere", kv_version: 2 } });
    expect((await app.obs(["secrets", "get", "not initialized"])).stderr).toContain("provider_rejected");
  });

  test("a standby's redirect is followed to the node that it names as active, for reads and writes", async () => {
    await using active = await inFrontOf(vault.address);
    await using standby = await serve((request) =>
      request.path === "/v1/sys/leader"
        ? Response.json({ leader_address: active.alias })
        : redirectTo(active.alias)(request),
    );
    const app = vault.project({ env: { VAULT_ADDR: standby.address } });
    await app.setSecrets({ "app/moved": "through-standby" });
    expect(await app.ok("secrets get app/moved")).toBe("through-standby");
  });

  test("any other host that a redirect names is sent nothing", async () => {
    await using other = await inFrontOf(vault.address);
    await using front = await serve(redirectTo(other.alias));
    expect(await expectFailure({ VAULT_ADDR: front.address }, "provider_unavailable", 1)).toContain("another host");
    expect(other.requests).toEqual([]);
  });

  test("an address that is missing or malformed is reported without its password", async () => {
    const failure = async (VAULT_ADDR?: string) =>
      (await vault.project({ env: { VAULT_ADDR } }).obs("secrets get app/key")).stderr;
    expect(await failure(undefined)).toContain("has no Vault address");
    expect(await failure(vault.address.replace("http://", ""))).toContain("must start with https://");
    const withPassword = await failure(vault.address.replace("//", "//me:hunter22@"));
    expect(withPassword).toContain("config_invalid");
    expect(withPassword).not.toContain("hunter22");
  });

  // Last, since the server stays sealed.
  test("a sealed server is an outage that says so", async () => {
    await vault.api("PUT", "sys/seal");
    expect(await expectFailure({}, "provider_unavailable", 1)).toContain("vault operator unseal");
  });
});
