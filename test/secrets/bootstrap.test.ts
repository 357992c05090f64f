import { expect, test } from "bun:test";
import { codeOf, openSecrets } from "../library/support.ts";
import { serve } from "../support/http.ts";
import { project } from "../support/project.ts";

/** A key-value engine that answers with the token that it was sent. */
async function withVault(auth: string, more = "") {
  const vault = await serve((seen) => Response.json({ data: { value: seen.headers["x-vault-token"] } }));
  return project(`
    secrets:
      bootstrap: { provider: vault, auth: ${auth} }
      providers: { vault: { address: "${vault.address}", kv_version: 1 } }
      routing: { rules: [{ pattern: "infra/*", provider: vault }] }
    ${more}
  `);
}

test("it gives its provider the auth, as text, and the command does not get it", async () => {
  const p = await withVault('{ type: token, token: "${env:FIRST}" }');
  const env = { FIRST: "12345" };
  expect(await p.ok("secrets get infra/a", { env })).toBe("12345");
  expect(await p.ok("run -- env", { env })).not.toContain("FIRST");
  expect(await p.ok("config show", { env })).not.toContain("12345");
  await p.ok("run -- true");
  const { errors } = JSON.parse((await p.obs("secrets get infra/a --json")).stderr);
  expect(errors).toMatchObject([{ code: "config_missing_value", key: "secrets.bootstrap.auth.token" }]);
});

test("a credential comes from another provider, though the agent may not read it", async () => {
  const agent = "agent: { id: w, secrets: { allowed_paths: ['infra/*'], max_access_rate: 1 } }";
  const p = await withVault('{ type: token, token: "${secret:boot/token}" }', agent);
  await p.setSecrets({ "boot/token": "stored" }, "--no-agent");
  await using secrets = await openSecrets(p);
  expect(await secrets.get("infra/a")).toBe("stored");
  // By now it is in the cache.
  expect(await codeOf(() => secrets.get("boot/token"))).toBe("access_denied");
  expect(p.auditRecords().slice(1, 3)).toMatchObject([
    { agent: "obs:provider:vault", path: "boot/token", result: "success" },
    { agent: "w", path: "infra/a", result: "success" },
  ]);
});

test.each([
  ["bootstrap: { provider: vault, auth: { type: token, token: hunter2 } }", "secrets.bootstrap.auth.token"],
  ["bootstrap: { provider: vault, auth: { type: token, tokn: '${env:HOME}' } }", "secrets.bootstrap.auth.tokn"],
  ["bootstrap: { provider: local, auth: { type: token } }", "secrets.bootstrap.auth"],
  ["bootstrap: { provider: valut, auth: { type: token } }", "secrets.bootstrap.provider"],
  ["bootstrap: { provider: vault }", "secrets.bootstrap"],
  [
    "bootstrap: { provider: vault, auth: { type: token } }, providers: { vault: { auth: { type: token } } }",
    "secrets.bootstrap",
  ],
])("%s is refused", async (settings, key) => {
  const { stdout } = await project(`secrets: { ${settings} }`).obs("config validate --json");
  expect(JSON.parse(stdout).errors).toMatchObject([{ key }]);
  expect(stdout).not.toContain("hunter2");
});

test("two variables are all that Infisical's login needs", async () => {
  const infisical = await serve(() =>
    Response.json(
      { reqId: "req-1", statusCode: 401, message: "Invalid credentials", error: "UnauthorizedError" },
      { status: 401 },
    ),
  );
  const p = project(`
    secrets:
      bootstrap:
        provider: "infisical"
        auth:
          type: "universal-auth"
          clientId: "\${env:INFISICAL_CLIENT_ID}"
          clientSecret: "\${env:INFISICAL_CLIENT_SECRET}"
      routing: { fallback: infisical }
  `);
  const place = { INFISICAL_API_URL: infisical.address, INFISICAL_PROJECT_ID: "project" };
  const env = { ...place, INFISICAL_CLIENT_ID: "123", INFISICAL_CLIENT_SECRET: "true" };
  expect((await p.obs("secrets get key", { env })).stderr).toContain("provider_login_failed");
  expect(JSON.parse(infisical.requests[0]!.body)).toMatchObject({ clientId: "123", clientSecret: "true" });
});
