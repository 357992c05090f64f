import { expect, test } from "bun:test";
import { chmodSync, mkdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { freePort } from "../../scripts/test-servers.ts";
import { inFrontOf } from "../support/http.ts";
import { type Project, project, until } from "../support/project.ts";
import { describeWith } from "../support/tools.ts";
import { useVault } from "../support/vault.ts";

async function examine(p: Project, flags: string[] = [], env = {}) {
  const { status, stdout } = await p.obs(["doctor", "--json", ...flags], { env });
  const { ok, checks } = JSON.parse(stdout);
  expect(status).toBe(ok ? 0 : 1);
  for (const row of checks) if (row.status === "failed") expect(row.remedy).toBeTruthy();
  const name = (row: any) => (row.check === "provider" && row.subject ? row.subject : row.check);
  return { ok, checks, rows: Object.fromEntries(checks.map((row: any) => [name(row), row.code ?? row.status])) };
}

test("a sound project passes, and no value is printed", async () => {
  const p = project("port: 1");
  expect(await examine(p)).toMatchObject({ ok: true, rows: { key: "skipped", store: "skipped" } });
  await p.setSecrets({ token: "the-value" });
  expect((await examine(p)).rows).toEqual({ config: "ok", key: "ok", store: "ok", audit: "ok", local: "ok" });
  const table = await p.ok("doctor");
  expect(table).toMatch(/^config +ok +.*config\.yaml: project layer$/m);
  expect(table).toContain("1 secret, 1 recipient");
  expect(table).not.toMatch(/the-value|AGE-SECRET-KEY/);
  chmodSync(p.path("user:identity.txt"), 0o644);
  expect(await examine(p)).toMatchObject({ ok: true, rows: { key: "warning" } });
  expect((await examine(p, [], { HOME: undefined })).rows.audit).toBe("warning");
  expect((await examine(p, ["--agent", "nobody"])).rows.config).toBe("unknown_agent");
});

test("it goes on after each failure, and gives the remedy", async () => {
  const p = project();
  await p.setSecrets({ token: "the-value" });
  p.write({ ".obsidian/config.yaml": "a: [" });
  rmSync(p.path("user:identity.txt"));
  rmSync(join(p.state, "audit.jsonl"));
  mkdirSync(join(p.state, "audit.jsonl"));
  const rows = { config: "config_syntax", store: "key_missing", audit: "audit_unwritable", provider: "skipped" };
  expect(await examine(p)).toMatchObject({ ok: false, rows });
  expect((await p.obs("doctor")).stdout).toMatch(/^store +FAILED +.*no key.*\n +-> Run `obs secrets recipients me/m);
});

test("it finds a damaged line in the store", async () => {
  const p = project();
  await p.setSecrets({ token: "the-value" });
  const store = ".obsidian/secrets/development.enc";
  p.write({ [store]: p.read(store).replace("token", "moved") });
  expect((await examine(p)).rows.store).toBe("store_damaged");
});

describeWith(["vault"], "doctor and providers", () => {
  const vault = useVault();

  test("it checks them at once, and tells an outage from a failed login", async () => {
    // Neither of two is answered until both have asked.
    const fronts: any[] = [];
    const intercept = async () => void (await until(() => fronts.every(({ requests }) => requests.length > 0)));
    for (const _ of [1, 2]) fronts.push(await inFrontOf(vault.address, { intercept }));
    const providers = {
      good: { type: "vault", address: fronts[0].address },
      stale: { type: "vault", address: fronts[1].address, auth: { type: "token", token: "${env:OLD}" } },
      down: { type: "vault", address: `http://127.0.0.1:${await freePort()}`, timeout_ms: 300 },
      unset: { type: "vault", address: "${env:NOWHERE}" },
    };
    const p = project(JSON.stringify({ secrets: { providers } }));
    Object.assign(p.env, { VAULT_TOKEN: vault.token, OLD: "never-issued" });
    const rows = { good: "ok", stale: "provider_login_failed", down: "provider_unavailable" };
    expect(await examine(p)).toMatchObject({ ok: false, rows: { ...rows, unset: "config_missing_value" } });
    expect((await examine(p, ["--offline"])).rows).toMatchObject({ good: "skipped", down: "skipped" });
  });
});
