import { expect, test } from "bun:test";
import { Project } from "./support/project.ts";
import { describeWith } from "./support/tools.ts";
import { useVault } from "./support/vault.ts";

describeWith(["vault"], "the main job", () => {
  const vault = useVault();

  test("six layers, a local secret and a Vault secret reach a command, with provenance and audit", async () => {
    const p = new Project({
      "system:config.toml": '[run.env]\nSYSTEM = "s"',
      "user:config.json": '{"run": {"env": {"USER_VALUE": "u"}}}',
      ".obsidian/env/production.yaml": "run:\n  env:\n    POOL: 020",
      ".obsidian/config.yaml": `
        secrets:
          routing:
            rules: [{ pattern: "infra/*", provider: vault }]
        run:
          env:
            NEAR: \${secret:app/token}
            FAR: \${secret:infra/db#password}`,
      ".obsidian/instance.yaml": "run: {env: {INSTANCE: i}}",
    });
    Object.assign(p.env, { VAULT_ADDR: vault.address, VAULT_TOKEN: vault.token, OBSIDIAN_ENV: "production" });
    await p.setSecrets({ "app/token": "from the store" });
    await vault.put("infra/db", { user: "app", password: "from Vault" });
    p.env.OBSIDIAN__RUN__ENV__RUNTIME = "r";

    const printed = await p.ok("run -- printenv SYSTEM USER_VALUE POOL NEAR FAR INSTANCE RUNTIME");
    expect(printed).toBe("s\nu\n020\nfrom the store\nfrom Vault\ni\nr\n");
    expect(await p.json("config show --provenance --json")).toMatchObject({
      "run.env.SYSTEM": { layer: "system", source: p.path("system:config.toml"), line: 2 },
      "run.env.USER_VALUE": { layer: "user", source: p.path("user:config.json"), line: 1 },
      "run.env.POOL": { layer: "environment", source: ".obsidian/env/production.yaml", line: 3 },
      "run.env.FAR": { value: "[redacted]", layer: "project", source: ".obsidian/config.yaml", line: 7 },
      "run.env.INSTANCE": { layer: "instance", source: ".obsidian/instance.yaml", line: 1 },
      "run.env.RUNTIME": { layer: "runtime", source: "OBSIDIAN__RUN__ENV__RUNTIME" },
    });
    await p.ok("audit verify");
    const reads = p.auditRecords().filter(({ action }) => action === "read");
    expect(reads.map(({ provider, path }) => `${provider} ${path}`).sort()).toEqual([
      "local app/token",
      "vault infra/db",
    ]);
  });
});
