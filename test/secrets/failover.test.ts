import { expect, test } from "bun:test";
import { ObsError } from "../../src/index.ts";
import { codeOf, openSecrets } from "../library/support.ts";
import { serve } from "../support/http.ts";
import { project, until } from "../support/project.ts";

const ROUTING = `routing: { rules: [{ pattern: "infra/*", provider: vault, failover: [local] }] }`;

test("an outage fails over for reads and listings, and never for writes", async () => {
  const p = project();
  await p.setSecrets({ "infra/db": "standby" });
  const vault = await serve(() => Response.json({ errors: ["Vault is sealed"] }, { status: 503 }));
  p.write({ ".obsidian/config.yaml": `secrets: { providers: { vault: { timeout_ms: 100 } }, ${ROUTING} }` });
  Object.assign(p.env, { VAULT_ADDR: vault.address, VAULT_TOKEN: "token" });
  const { stdout, stderr } = await p.obs("secrets get infra/db");
  expect([stdout, stderr]).toEqual(["standby", expect.stringContaining("using local in place of vault")]);
  expect(p.auditRecords().at(-1)).toMatchObject({ provider: "local", result: "success" });
  expect(await p.ok("secrets list infra/*")).toBe("infra/db\n");
  const store = p.read(".obsidian/secrets/development.enc");
  // What the stand-in lacks is not known to be missing.
  for (const line of ["set infra/db", "delete infra/db", "get infra/other"]) {
    expect((await p.obs(`secrets ${line} --json`, { stdin: "new" })).stderr).toContain("provider_unavailable");
  }
  expect(p.read(".obsidian/secrets/development.enc")).toBe(store);
});

function withProviders(vault: () => unknown, local: () => unknown) {
  const type = (read: any) => ({ create: () => ({ read }) });
  const providers = { vault: type(vault), local: type(local) };
  return openSecrets(project(`secrets: { ${ROUTING} }`), { providers, onWarning() {} });
}

test.each(["secret_not_found", "provider_denied", "provider_login_failed"] as const)("%s is final", async (code) => {
  await using secrets = await withProviders(
    () => Promise.reject(new ObsError(code, "no")),
    () => "standby",
  );
  expect(await codeOf(() => secrets.get("infra/db"))).toBe(code);
});

test("the first provider is used again as soon as it is back", async () => {
  let down = true;
  await using secrets = await withProviders(
    () => (down ? Promise.reject(new Error()) : "first"),
    () => "standby",
  );
  expect(await secrets.get("infra/db")).toBe("standby");
  down = false;
  expect(await secrets.get("infra/db")).toBe("first");
});

test("others' reads finish while one provider hangs with all its slots taken", async () => {
  const hang = Promise.withResolvers<string>();
  let [waiting, settled] = [0, 0];
  const vault = () => {
    waiting++;
    return hang.promise;
  };
  await using secrets = await withProviders(vault, () => "at once");
  const stuck = Array.from({ length: 70 }, (_, at) => secrets.get(`infra/${at}`).finally(() => settled++));
  await until(() => waiting === 64);
  expect([await secrets.get("app/key"), settled]).toEqual(["at once", 0]);
  hang.resolve("late");
  await Promise.all(stuck);
});
