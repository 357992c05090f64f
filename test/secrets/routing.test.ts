import { describe, expect, test } from "bun:test";
import { project } from "../support/project.ts";

describe("routing", () => {
  const config = `
    secrets:
      providers:
        ci: { type: env, prefix: CI_ }
        team: { type: local, prefix: team }
      routing:
        rules:
          - { pattern: "api-keys/own-*", provider: local }
          - { pattern: "api-keys/*", provider: env }
          - { pattern: "ci/*", provider: ci, strip_prefix: true }
          - { pattern: "shared/*", provider: team, strip_prefix: true }
  `;
  const env = { API_KEYS_OPENAI: "sk-1", API_KEYS_OWN_KEY: "shadowed", CI_DEPLOY_TOKEN: "t-1" };

  test("the first matching rule wins, and the rest goes to local", async () => {
    const app = project(config);
    await app.setSecrets({ "api-keys/own-key": "mine", other: "fallen", "shared/x": "ours" });
    const paths = ["api-keys/openai", "api-keys/own-key", "ci/deploy/token", "other", "shared/x", "team/x"];
    const values = await Promise.all(paths.map((path) => app.ok(`secrets get ${path}`, { env })));
    expect(values).toEqual(["sk-1", "mine", "t-1", "fallen", "ours", "ours"]);
    const reads = app.auditRecords().filter(({ action }) => action === "read");
    expect(reads.find(({ path }) => path === "ci/deploy/token").provider).toBe("ci");
    expect(await app.ok("secrets list ci/*", { env })).toBe("ci/deploy_token\n");
    expect(await app.ok("secrets list *x", { env })).toBe("shared/x\nteam/x\n");
  });

  test("env is read-only, and names the variable that it missed", async () => {
    const app = project("secrets: { routing: { fallback: env } }");
    expect((await app.obs("secrets get a.b/c-d")).stderr).toMatch(/secret_not_found.*A_B_C_D/);
    expect((await app.obs("secrets set a", { stdin: "1" })).stderr).toMatch(/provider_unsupported.*read-only/);
    expect((await app.obs("secrets delete home")).stderr).toContain("provider_unsupported");
    expect((await app.obs("secrets get home?version=2")).stderr).toContain("secret_path_invalid");
  });

  test("a misspelt provider gets a suggestion", async () => {
    const { status, stderr } = await project("secrets: { routing: { fallback: valut } }").obs("secrets get x");
    expect([status, stderr]).toEqual([1, expect.stringContaining("Did you mean vault?")]);
  });

  test("a provider whose credential is routed to itself is an error", async () => {
    const app = project(`
      secrets:
        providers:
          vault: { address: "http://127.0.0.1:9", auth: { type: token, token: "\${secret:token}" } }
        routing: { fallback: vault }
    `);
    expect((await app.obs("secrets get x")).stderr).toMatch(/config_cycle.*vault -> vault/);
  });
});
