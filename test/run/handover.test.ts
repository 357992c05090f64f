import { beforeAll, describe, expect, test } from "bun:test";
import { existsSync } from "node:fs";
import { upperSnakeCase } from "../../src/run/names.ts";
import { type Env, Project, project } from "../support/project.ts";

const BYTES = Buffer.from([0xfe, 0xed, 0, 1]);
const app = project();

beforeAll(() =>
  app.setSecrets({
    "app/api-key": "api-key-value",
    "app/db/passWord": "p@ss word\n",
    json: '{"userName":"json-user","id":1754110382000000001,"list":[1,2]}',
    "twins/a-b": "first-twin",
    "twins/a_b": "second-twin",
    "risky/node-options": "risky-value",
    binary: BYTES,
  }),
);

function run(config: string, command: string[], flags = "", env: Env = {}) {
  app.write({ ".obsidian/config.yaml": config });
  return app.obs(["run", ...flags.split(" ").filter(Boolean), "--", ...command], { env });
}

async function environment(config: string, flags = "", env: Env = {}) {
  const { status, stdout, stderr } = await run(config, ["env", "-0"], flags, env);
  expect({ status, stderr }).toEqual({ status: 0, stderr: "" });
  return Object.fromEntries(stdout.split("\0").map((entry) => entry.split(/=(.*)/s)));
}

async function readsDuring(action: () => Promise<unknown>) {
  const before = app.auditRecords().length;
  await action();
  const records = app.auditRecords().slice(before);
  return records
    .filter(({ action }) => action === "read")
    .map(({ path }) => path)
    .sort();
}

describe("variables", () => {
  test("scalars arrive as written", async () => {
    const config = `run: { env: { ID: 1234567890123456789, VERSION: 1.360, COUNTRY: no, PIN: 007, ON: true, EMPTY: "", a.b: x } }`;
    const expected = { ID: "1234567890123456789", VERSION: "1.360", COUNTRY: "no", PIN: "007", ON: "true", EMPTY: "" };
    expect(await environment(config)).toMatchObject({ ...expected, "a.b": "x" });
  });

  test("--secret beats run.env, which beats env_from, which beats what is inherited; null unsets", async () => {
    const config = `
      low: { a: from, b: from, c: from, d: from }
      run: { env: { A: env, B: env, D: null }, env_from: [{ config: low }] }
    `;
    const got = await environment(config, "--secret A=app/api-key", {
      A: "old",
      B: "old",
      C: "old",
      D: "old",
      E: "old",
    });
    expect([got.A, got.B, got.C, got.D, got.E]).toEqual(["api-key-value", "env", "from", undefined, "old"]);
  });

  test("profiles merge over run in order", async () => {
    const config = `
      run: { env: { A: run, B: run, C: run } }
      profiles: { one: { env: { B: one, C: one } }, two: { env: { C: two } } }
    `;
    expect(await environment(config, "-p one --profile two")).toMatchObject({ A: "run", B: "one", C: "two" });
  });

  test("--clean-env keeps the basics and keep_env, whose inherited value wins", async () => {
    const config = "run: { env: { KEPT: config, FALLBACK: config }, keep_env: [KEPT, FALLBACK] }";
    const got = await environment(config, "--clean-env", { KEPT: "mine", OTHER: "x" });
    expect([got.KEPT, got.FALLBACK, got.OTHER, got.HOME]).toEqual(["mine", "config", undefined, app.home]);
  });

  test("credentials are withheld unless they are kept", async () => {
    const vault = 'secrets: { providers: { vault: { type: vault, auth: { type: token, token: "${env:LOGIN}" } } } }';
    const env = { LOGIN: "login-value", OBSIDIAN_AGE_KEY: "key-value" };
    const got = await environment(vault, "", env);
    expect([got.LOGIN, got.OBSIDIAN_AGE_KEY]).toEqual([undefined, undefined]);
    expect((await environment(`${vault}\nrun: { keep_env: [LOGIN] }`, "", env)).LOGIN).toBe("login-value");
  });

  test("outside a project", async () => {
    expect(await new Project({}).ok("run --set run.env.A=1.10 -- printenv A")).toBe("1.10\n");
  });
});

describe("env_from", () => {
  test("names variables after the rest of the path, the field or the key", async () => {
    const config = `
      llm: { model: large, retry: { maxCount: 3 }, stop: [a, 1], version: 1.10 }
      run:
        env_from: [{ secrets: "app/*" }, { secrets: "app/api-*" }, { secret: json }, { config: llm, prefix: LLM_ }, { config: llm.model }]
    `;
    expect(await environment(config)).toMatchObject({
      API_KEY: "api-key-value",
      DB_PASS_WORD: "p@ss word\n",
      USER_NAME: "json-user",
      ID: "1754110382000000001",
      LIST: "[1,2]",
      LLM_RETRY_MAX_COUNT: "3",
      LLM_STOP: '["a",1]',
      LLM_VERSION: "1.10",
      MODEL: "large",
    });
  });

  test("upper snake case", () => {
    const names = ["K8S_TOKEN", "s3Bucket", "HTTPServer", "allowedIPs", "a--b.c"].map(upperSnakeCase);
    expect(names).toEqual(["K8S_TOKEN", "S3_BUCKET", "HTTP_SERVER", "ALLOWED_IPS", "A_B_C"]);
  });

  test("a prefix or run.env settles a refused name", async () => {
    const config =
      'run: { env: { A_B: chosen }, env_from: [{ secrets: "twins/*" }, { secrets: "risky/*", prefix: MY_ }] }';
    expect(await environment(config)).toMatchObject({ A_B: "chosen", MY_NODE_OPTIONS: "risky-value" });
  });

  test("a pattern that matches nothing warns", async () => {
    const { status, stderr } = await run('run: { env_from: [{ secrets: "ap/*" }] }', ["true"]);
    expect(status).toBe(0);
    expect(stderr).toContain("no secret matches ap/*");
  });
});

test("only the secrets that are handed over are read, each once", async () => {
  const config = `
    unused: \${secret:binary}
    run:
      env: { API_KEY: plain, A: "\${secret:app/db/passWord}", B: "x\${secret:app/db/passWord|url}", KEPT: "\${secret:json}" }
      env_from: [{ secrets: "app/*" }]
      keep_env: [KEPT]
    profiles: { other: { env: { C: "\${secret:twins/a-b}" } } }
  `;
  expect(await readsDuring(() => environment(config, "", { KEPT: "mine" }))).toEqual(["app/db/passWord"]);
});

describe("files", () => {
  test("hold the exact bytes", async () => {
    const { bytes } = await run('run: { files: { KEY: "${secret:binary}" } }', ["sh", "-c", 'cat "$KEY"']);
    expect(bytes).toEqual(BYTES);
  });

  test("--config-file holds the application's config with its secrets, and none of obs's credentials", async () => {
    const config = `
      api: { key: "\${secret:app/api-key}", port: 80 }
      secrets: { providers: { vault: { type: vault, auth: { type: token, token: "\${env:LOGIN}" } } } }
      profiles: { other: { env: { C: "\${secret:missing}" } } }
    `;
    const { stdout } = await run(config, ["sh", "-c", 'cat "$OBSIDIAN_CONFIG_FILE"'], "--config-file", {
      LOGIN: "login",
    });
    expect(JSON.parse(stdout)).toEqual({ api: { key: "api-key-value", port: 80 } });
  });
});

describe("redaction", () => {
  test.each([
    ["", "", {}, false],
    ["", "", { CI: "true" }, true],
    ["", "", { CI: "false" }, false],
    ["", "--no-redact", { CI: "true" }, false],
    ["redact: false", "", { CI: "true" }, false],
    ["redact: true", "", {}, true],
    ["redact: false", "--redact", {}, true],
  ])("with [%s], flags [%s] and %j", async (setting, flags, env, masked) => {
    const { stdout } = await run(
      `run: { env: { A: "x:\${secret:app/api-key}" }, ${setting} }`,
      ["printenv", "A"],
      flags,
      env,
    );
    expect(stdout).toBe(masked ? "x:[redacted]\n" : "x:api-key-value\n");
  });

  test("covers a secret's fields, and a credential that is handed over", async () => {
    const config = `
      secrets: { providers: { vault: { type: vault, auth: { type: token, token: "\${env:LOGIN}" } } } }
      run: { env: { A: "\${config:secrets.providers.vault.auth.token}" }, env_from: [{ secret: json }] }
    `;
    const { stdout } = await run(config, ["printenv", "A", "USER_NAME"], "--redact", { LOGIN: "login-value" });
    expect(stdout).toBe("[redacted]\n[redacted]\n");
  });
});

test.each([
  ['run: { env_from: [{ secrets: "twins/*" }] }', "", "env_name_invalid", "twins/a-b and twins/a_b would both set A_B"],
  ['run: { env_from: [{ secrets: "risky/*" }] }', "", "env_name_invalid", "NODE_OPTIONS"],
  ["x: { 2fa: a }\nrun: { env_from: [{ config: x }] }", "", "env_name_invalid", "2FA"],
  ["llm: {}\nrun: { env_from: [{ config: lml }] }", "", "config_key_not_found", "Did you mean llm?"],
  ["run: { env_from: [{ secret: app/api-key }] }", "", "secret_field", "(run.env_from[0])"],
  ['run: { env_from: [{ secrets: "${secret:app/api-key}" }] }', "", "config_invalid", "secret"],
  ["run: { env_from: [{ secret: a, config: b }] }", "", "config_invalid", "exactly one"],
  ['run: { env: { "A=B": x } }', "", "env_name_invalid", "config.yaml:1"],
  ["run: { env: { A: x }, files: { A: y } }", "", "env_name_invalid", "run.env.A and run.files.A"],
  ['run: { env: { A: "${secret:binary}" } }', "", "env_value_invalid", "run.files"],
  ['run: { env: { A: "a\\0b" } }', "", "env_value_invalid", "run.files"],
  ['profiles: { w: { env: { A: "${secret:gone}" } } }', "-p w", "secret_not_found", "(profiles.w.env.A)"],
  ["", "--secret A=gone", "secret_not_found", "--secret A"],
  ["profiles: { worker: {} }", "-p wroker", "unknown_profile", "worker"],
])("the command does not start: %s %s", async (config, flags, code, detail) => {
  const { status, stderr } = await run(config, ["touch", "started"], flags);
  expect(stderr).toContain(`error[${code}]`);
  expect(stderr).toContain(detail);
  expect(stderr).not.toMatch(/-value|-twin/);
  expect([status, existsSync(app.path("started"))]).toEqual([125, false]);
});
