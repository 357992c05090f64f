import { describe, expect, test } from "bun:test";
import { join } from "node:path";
import { codeOf, load, openSecrets } from "../library/support.ts";
import { OBS, type Project, project, type RunOptions } from "../support/project.ts";

const TEAM = `
  run:
    env: { SHARED: "\${secret:app/key}" }
  profiles:
    loud: { env: { LEVEL: debug } }
  agents:
    plain: { secrets: { allowed_paths: ["app/*"] } }
    idle:
    worker:
      secrets: { allowed_paths: ["app/*"] }
      run: { env: { KEY: "\${secret:app/key}", ME: "\${obs:agent}" } }
`;

async function team(more = "") {
  const p = project(TEAM + more, { ".obsidian/env/staging.yaml": "" });
  await using secrets = await openSecrets(p, { agent: false });
  await secrets.set("app/key", "app-secret-value");
  await secrets.set("admin/root", "admin-secret-value");
  return p;
}

async function refusal(p: Project, line: string, options?: RunOptions) {
  const { status, stderr } = await p.obs(`--json ${line}`, options);
  expect(status).not.toBe(0);
  return { status, ...JSON.parse(stderr).errors[0] };
}

async function environmentOf(p: Project, flags: string, env = {}) {
  const lines = (await p.ok(`run ${flags} --no-redact -- env`, { env })).trim().split("\n");
  return Object.fromEntries(lines.map((line) => line.split(/=(.*)/, 2)));
}

describe("identity", () => {
  test("an inherited one cannot be changed or set aside", async () => {
    const p = await team();
    const env = { OBSIDIAN_AGENT: "plain" };
    for (const flag of ["--agent worker", "--no-agent"]) {
      const { status, message } = await refusal(p, `secrets get app/key ${flag}`, { env });
      expect([status, message]).toEqual([2, expect.stringContaining("runs as the agent plain")]);
    }
    expect(await p.ok("secrets get app/key --agent plain", { env })).toBe("app-secret-value");
    expect((await refusal(p, "secrets list --agent plain --no-agent")).code).toBe("usage");
    expect(await codeOf(() => openSecrets(p, { agent: false, variables: { ...p.env, ...env } }))).toBe("usage");
    expect(await codeOf(() => openSecrets(p, { agent: "" }))).toBe("usage");
  });

  test("an unknown one stops every route", async () => {
    const p = project("a: 1\nagents: { worker: {} }", { ".env": "A=1", ".obsidian/env/staging.yaml": "" });
    const lines = ["run -- true", "config get a", "config explain a", "config diff development staging"];
    for (const line of [...lines, "secrets list", "secrets recipients me", "import .env"]) {
      const { code, hint } = await refusal(p, `--agent wroker ${line}`);
      expect([line, code, hint]).toEqual([line, "unknown_agent", "Did you mean worker?"]);
    }
    expect((await p.obs("config validate --agent wroker")).stderr).toContain("there is no agent wroker");
    expect(await codeOf(() => load(p, { agent: "constructor" }))).toBe("unknown_agent");
  });

  test.each([
    ["agent: { secrets: { denied_paths: ['*'] } }", "agent.secrets"],
    ["agent: { id: a }\nagents: { a: {} }", "agents.a"],
    ["agents: { 'obs:coordination': {} }", "agents.obs:coordination"],
    ["agents: { a: { secrets: { deny_paths: [x] } } }", "agents.a.secrets.deny_paths"],
  ])("%j is refused", async (config, key) => {
    expect((await refusal(project(config), "run -- true")).key).toBe(key);
  });

  test("an agent key with neither an id nor rules is the user's", async () => {
    expect(await project("agent: { model: large }").ok("config get agent.model")).toBe("large\n");
  });

  test("values and conditions read it, the default one too", async () => {
    const p = project(`
      agent: { id: usual }
      agents: { other: {} }
      who: "\${obs:agent:-person}"
      tier: { $switch: "\${obs:agent}", $cases: { usual: low, other: high }, $default: none }
    `);
    const seen = async (agent?: string | false) => {
      await using config = await load(p, { agent });
      await config.reload();
      return `${config.get("who")} ${config.get("tier")}`;
    };
    expect([await seen(), await seen("other"), await seen(false)]).toEqual(["usual low", "other high", "person none"]);
    expect(await p.ok("config get who", { env: { OBSIDIAN_AGENT: "other" } })).toBe("other\n");
    expect(await p.ok("config get who --no-agent")).toBe("person\n");
  });

  test("overrides carry it into the log, where --agent is only a filter", async () => {
    const p = await team();
    await p.ok("config get a --set a=1 --agent worker");
    const env = { OBSIDIAN_AGENT: "plain" };
    expect(await p.json("audit show --json --agent work*", { env })).toMatchObject([
      { event: "config.override", agent: "worker" },
    ]);
    expect(await p.json("--agent gone audit show --json")).toEqual([]);
  });

  test("only a person changes recipients or imports", async () => {
    const p = await team("  agent: { id: usual, secrets: { allowed_paths: ['*'], writable_paths: ['*'] } }");
    p.write({ ".env": "A=1" });
    const store = p.read(".obsidian/secrets/development.enc");
    const key = /age1\w+/.exec(await project().ok("secrets recipients me"))![0];
    for (const line of [`secrets recipients add eve ${key}`, "secrets recipients remove eve", "import .env"]) {
      expect(await refusal(p, line)).toMatchObject({ status: 3, code: "access_denied" });
      expect(p.auditRecords().at(-1)).toMatchObject({ agent: "usual", result: "denied" });
    }
    expect(p.read(".obsidian/secrets/development.enc")).toBe(store);
    await p.ok(`secrets recipients add eve ${key} --no-agent`);
  });
});

describe("runtime overrides", () => {
  test("cannot reach the rules, even through a key that they read", async () => {
    const p = project("paths: [a]\nagents: { w: { secrets: { allowed_paths: '${config:paths}' } } }");
    const env = { OBSIDIAN__AGENTS__W__SECRETS__ALLOWED_PATHS: '["*"]' };
    expect((await refusal(p, "secrets list", { env })).code).toBe("config_locked");
    expect((await refusal(p, "secrets list --set agent.id=w")).code).toBe("config_locked");
    expect(await refusal(p, 'secrets list --agent w --set a=1 --set paths=["*"]')).toMatchObject({
      code: "config_locked",
      key: "agents.w.secrets.allowed_paths[0]",
    });
    expect(await codeOf(() => openSecrets(p, { overrides: { agents: { w: null } } }))).toBe("config_locked");
  });

  test("cannot move an agent's paths or its counter", async () => {
    const p = await team("  team: ''\n  secrets: { providers: { local: { prefix: '${config:team}' } } }");
    for (const set of ["secrets.providers.local.prefix=admin", "team=admin", "secrets.routing.fallback=env"]) {
      expect((await refusal(p, `secrets get app/key --agent plain --set ${set}`)).code).toBe("config_locked");
    }
    expect((await refusal(p, "secrets list --agent plain --set coordination.type=local")).code).toBe("config_locked");
    await p.ok("secrets get app/key --agent plain --set secrets.cache.enabled=false");
    expect(await p.ok("secrets get root --set team=admin")).toBe("admin-secret-value");
  });
});

describe("run", () => {
  test("an agent's own replaces the shared one, in a clean environment", async () => {
    const p = await team();
    const env = await environmentOf(p, "--agent worker -p loud", { STRAY: "1" });
    expect(env).toMatchObject({ KEY: "app-secret-value", ME: "worker", LEVEL: "debug", OBSIDIAN_AGENT: "worker" });
    expect([env.SHARED, env.STRAY]).toEqual([undefined, undefined]);
  });

  test("credentials are withheld from an agent, and the identity cannot be unset", async () => {
    const p = await team("  coordination: { type: consul, address: 'http://127.0.0.1:9', token: '${env:MINE:-none}' }");
    const names = "VAULT_TOKEN AWS_SECRET_ACCESS_KEY CONSUL_HTTP_TOKEN ACTIONS_ID_TOKEN_REQUEST_TOKEN MINE".split(" ");
    const given = { ...Object.fromEntries(names.map((name) => [name, "credential"])), STRAY: "1" };
    const env = await environmentOf(p, "--agent plain --set run.env.OBSIDIAN_AGENT=worker", given);
    expect(env).toMatchObject({ SHARED: "app-secret-value", STRAY: "1", OBSIDIAN_AGENT: "plain" });
    expect(names.filter((name) => name in env)).toEqual([]);
    expect(await environmentOf(p, "-q", given)).toMatchObject({ VAULT_TOKEN: "credential" });
  });

  test("output is redacted by default, and a denial stops the command", async () => {
    const p = await team();
    expect(await p.ok("run --agent worker -- printenv KEY")).toBe("[redacted]\n");
    expect(await p.obs("run --agent idle -- echo started")).toMatchObject({ status: 125, stdout: "" });
  });

  test("a nested obs is the same agent, with the same environment and log", async () => {
    const p = await team();
    await p.setSecrets({ "app/key": "staging-value" }, "-e", "staging");
    const state = join(p.base, "elsewhere");
    const script = `${OBS} secrets get app/key; ${OBS} secrets get admin/root; echo " $?"`;
    const line = ["run", "--agent", "worker", "-e", "staging", "--no-redact", "--", "sh", "-c", script];
    expect(await p.ok(line, { env: { XDG_STATE_HOME: state } })).toBe("staging-value 3\n");
    p.state = join(state, "obsidian");
    expect(p.auditRecords().at(-1)).toMatchObject({ agent: "worker", environment: "staging", result: "denied" });
  });

  test("an agent's own cannot shed what a lower layer locked", async () => {
    const p = await team();
    p.write({ "system:config.yaml": "run: { redact: true }\n$locked: [run.redact]" });
    expect((await refusal(p, "run --agent worker -- true")).code).toBe("config_locked");
  });

  test("the config file leaves out the default agent's run", async () => {
    const p = project("agent: { id: a, run: { env: { X: '${secret:unset}' } } }");
    const line = ["run", "--no-agent", "--config-file", "--", "sh", "-c", 'cat "$OBSIDIAN_CONFIG_FILE"'];
    expect(await p.json(line)).toEqual({ agent: { id: "a" } });
  });

  test("validate holds each agent's own to its rules, without a read", async () => {
    const p = await team();
    for (const flags of ["", " --online", " --online --agent worker"]) await p.ok(`config validate${flags}`);
    const bad = project(`
      agents:
        a: { run: { env: { X: "\${secret:admin/root}" }, env_from: [{ secrets: "admin/*" }] } }
        b: { run: { env: { X: one }, files: { X: two } } }
    `);
    const { errors } = JSON.parse((await bad.obs("config validate --json")).stdout);
    expect(errors.map(({ code, key }) => `${code} ${key}`)).toEqual([
      "access_denied agents.a.run.env.X",
      "access_denied agents.a.run.env_from[0]",
      "env_name_invalid agents.b.run.files.X",
    ]);
    expect(bad.auditRecords()).toEqual([]);
  });
});
