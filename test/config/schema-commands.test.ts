import { describe, expect, test } from "bun:test";
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { Validator } from "@cfworker/json-schema";
import { parse } from "yaml";
import { Project, project, REPOSITORY } from "../support/project.ts";

const SCHEMA = { ".obsidian/schema.yaml": "additionalProperties: { type: integer }" };

describe("validate --all-envs", () => {
  const app = () =>
    project("environments: [ci]\ncommon: x\nport: ${env:PORT}\nrun: { env: { T: '${env:TOKEN}' } }", {
      ".obsidian/env/production.yaml": "pool: many",
      ...SCHEMA,
    });

  test("reports a shared error once, and lists unset variables as unchecked", async () => {
    const { status, stdout } = await app().obs("config validate --all-envs --json");
    const environments = ["ci", "development", "production"];
    expect(status).toBe(1);
    expect(JSON.parse(stdout)).toMatchObject({
      valid: false,
      environments,
      errors: [
        { key: "common", environments },
        { key: "pool", environments: ["production"] },
      ],
      unchecked: [{ key: "port" }, { key: "run.env.T" }],
    });
    expect((await app().obs("config validate --all-envs")).stderr.match(/Only in.*/g)).toEqual(["Only in production."]);
  });

  test("passes when only variables are missing, online too", async () => {
    const sound = project("port: ${env:PORT}\nrun: { env: { T: '${env:TOKEN}' } }", SCHEMA);
    await sound.ok("config validate --all-envs --strict");
    await sound.ok("config validate --all-envs --online");
    expect((await sound.obs("config validate")).status).toBe(1);
    expect((await sound.obs("config validate --all-envs -e production")).status).toBe(2);
  });
});

test("under GitHub Actions, findings are annotated relative to the workspace and --json stays clean", async () => {
  const app = new Project({
    "apps/a,b/.obsidian/config.yaml": 'ok: 1\n"50%\\n::x": text\n',
    "apps/a,b/.obsidian/schema.yaml": "additionalProperties: { type: integer }\nrequried: []",
    "user:config.yaml": "mine: x",
  });
  const env = { GITHUB_ACTIONS: "true", GITHUB_WORKSPACE: app.root };
  const { stdout, stderr } = await app.obs("-C apps/a,b config validate --json", { env });
  expect(JSON.parse(stdout).errors).toHaveLength(2);
  const [outside, inside, warning, ...rest] = stderr.trimEnd().split("\n");
  expect(outside).toStartWith(`::error title=mine (schema_violation)::${app.user}/config.yaml:1:1: the value`);
  expect(inside).toStartWith(
    '::error file=apps/a%2Cb/.obsidian/config.yaml,line=2,col=1,title=["50%25\\n%3A%3Ax"] (schema_violation)::the value must be a whole number, not text%0A',
  );
  expect(warning).toStartWith("::warning file=apps/a%2Cb/.obsidian/schema.yaml,line=2,");
  expect(rest).toEqual([]);
});

describe("config schema", () => {
  const printed = new Project({}).json("config schema");
  const accepts = async (yaml) => new Validator(await printed, "7").validate(parse(yaml)).valid;

  test.each([
    "",
    "mine: { anything: [1] }\n$include: base.yaml",
    "run: { redact: '${env:CI}', keep_env: { $append: [A] }, env: { $override: true, A: 1, B: null } }",
    "run: { $if: '${env:CI}', $then: { redact: true }, env: { A: { $delete: true } } }",
    "secrets: { providers: { vault: { address: 'https://v', timeout_ms: '${env:T}' }, local: } }",
    "hotReload: { debounceMs: { $switch: x, $cases: { x: 1 } } }",
  ])("accepts %j", async (yaml) => {
    expect(await accepts(yaml)).toBe(true);
  });

  test.each([
    "run: { evn: {} }",
    "run: { redact: maybe }",
    "run: { keep_env: { $apend: [A] } }",
    "secrets: { providers: { a: { type: valut } } }",
    "secrets: { providers: { local: { timeout_ms: 0 } } }",
    "hotReload: { debounceMs: 1.5 }",
  ])("refuses %j", async (yaml) => {
    expect(await accepts(yaml)).toBe(false);
  });

  test("accepts the example projects", async () => {
    const folder = join(REPOSITORY, "fixtures");
    const names = readdirSync(folder, { recursive: true, encoding: "utf8" });
    const files = names.filter((name) => /\.obsidian\/(config|env\/.*)\.yaml$/.test(name));
    expect(files.length).toBeGreaterThan(0);
    for (const name of files)
      expect([name, await accepts(readFileSync(join(folder, name), "utf8"))]).toEqual([name, true]);
  });

  test("is what init points each file at", async () => {
    const app = new Project({});
    await app.ok("init");
    for (const name of ["config.yaml", "env/_default.yaml", "env/production.yaml"]) {
      const text = app.read(`.obsidian/${name}`);
      const target = /^# yaml-language-server: \$schema=(.*)/.exec(text)![1]!;
      expect(JSON.parse(app.read(join(".obsidian", dirname(name), target)))).toEqual(await printed);
      expect(await accepts(text)).toBe(true);
    }
  });
});
