import { beforeAll, describe, expect, test } from "bun:test";
import { Project, project } from "../support/project.ts";

const CONFIG = `
  server:
    port: 8080
    version: 1.10
    id: 1234567890123456789
  hosts: [a]
  "a.b": {}
  db:
    url: pg://app:\${secret:db/password}@db
  token: \${secret:token}
`;

describe("show and get", () => {
  const app = project(CONFIG);
  beforeAll(() => app.setSecrets({ "db/password": "first-secret", token: "second-secret" }));
  const readsDuring = async (action: () => Promise<unknown>) => {
    const before = app.auditRecords().length;
    await action();
    return JSON.stringify(app.auditRecords().slice(before));
  };

  test("print [redacted] and fetch nothing", async () => {
    const lines = [
      "show",
      "show --resolved --json",
      "show --provenance",
      "show --provenance --json",
      "get db",
      "get db.url",
      "get token --json",
    ];
    const reads = await readsDuring(async () => {
      for (const output of await Promise.all(lines.map((line) => app.ok(`config ${line}`)))) {
        expect(output).toContain("[redacted]");
        expect(output).not.toContain("-secret");
      }
    });
    expect(reads).toBe("[]");
  });

  test("--reveal fetches only what is printed", async () => {
    const reads = await readsDuring(async () => {
      expect(await app.ok("config get db.url --reveal")).toBe("pg://app:first-secret@db\n");
    });
    expect(reads).toContain("db/password");
    expect(reads).not.toContain('"token"');
    expect(await app.ok("config show --reveal")).toContain("token: second-secret\n");
  });

  test("scalars are printed as written", async () => {
    expect(await app.ok("config get server.version")).toBe("1.10\n");
    expect(await app.ok("config get server")).toBe("port: 8080\nversion: 1.10\nid: 1234567890123456789\n");
    expect(await app.ok("config show --json")).toContain('"id": 1234567890123456789');
  });

  test("--provenance gives each leaf's layer, file and line", async () => {
    const leaves = await app.json("config show --provenance --json --set server.port=9");
    expect(leaves["hosts[0]"]).toEqual({
      value: "a",
      layer: "project",
      source: expect.stringContaining("config.yaml"),
      line: 5,
    });
    expect(leaves['["a.b"]'].value).toEqual({});
    expect(leaves["server.port"]).toMatchObject({ value: 9, layer: "runtime" });
    expect(await app.ok("config show --provenance")).toMatch(/^server\.version +1\.10 +project +\S*config\.yaml:3$/m);
  });

  test.each([
    ["sever.prot", "Did you mean server.port?"],
    ["a.b", 'Did you mean ["a.b"]?'],
    ["server.timeout", "server has: port, version, id"],
    ["hosts[3]", "hosts is a list of 1"],
    ["server..port", "A key is written"],
  ])("the missing key %s", async (key, hint) => {
    const { status, stdout, stderr } = await app.obs(["config", "get", key]);
    expect([status, stdout]).toEqual([1, ""]);
    expect(stderr).toContain("error[config_key_not_found]");
    expect(stderr).toContain(hint);
  });
});

test("bytes that are not text are exact through get, and refused in JSON", async () => {
  const app = project("key: ${secret:key}");
  const bytes = Buffer.from([0xfe, 0xed, 0, 1]);
  await app.setSecrets({ key: bytes });
  expect((await app.obs("config get key --reveal")).bytes).toEqual(bytes);
  expect(await app.obs("config show --reveal --json")).toMatchObject({ status: 1, stdout: "" });
});

describe("validate", () => {
  const report = async (app: Project, flags = "") => {
    const { status, stdout } = await app.obs(`config validate --json ${flags}`.trim());
    return { status, ...JSON.parse(stdout) };
  };

  test("lists secrets as unchecked, and --online reads them", async () => {
    const app = project("token: ${secret:token}\nrun: { env_from: [{ secret: app/json }] }");
    const offline = await report(app);
    expect(offline).toMatchObject({ status: 0, valid: true });
    expect(offline.unchecked.map(({ key }: any) => key)).toEqual(["token", "run.env_from[0]"]);
    expect(app.auditRecords()).toEqual([]);

    const missing = [
      { code: "secret_not_found", line: 1, key: "token" },
      { code: "secret_not_found", line: 2 },
    ];
    expect(await report(app, "--online")).toMatchObject({ status: 1, valid: false, errors: missing });
    await app.setSecrets({ token: "value", "app/json": '{"a":1}' });
    expect(await report(app, "--online")).toMatchObject({ status: 0, unchecked: [] });
  });

  test("--strict fails on a warning, and says why even under --quiet", async () => {
    const app = project("port: 1", { ".obsidian/env/development.yaml": "port: 2" });
    expect(await report(app)).toMatchObject({ status: 0, warnings: [{ key: "port" }] });
    const { status, stderr } = await app.obs("config validate --strict --quiet");
    expect(status).toBe(1);
    expect(stderr).toContain("_default.yaml");
  });

  test("finds what would stop a profile", async () => {
    const app = project("tool: { path: /x }\nprofiles: { worker: { env_from: [{ config: tool }] } }");
    const errors = [{ code: "env_name_invalid", key: "profiles.worker.env_from[0]" }];
    expect(await report(app)).toMatchObject({ status: 1, errors });
  });

  test("a profile's unset variable is unchecked, and an error only with --online", async () => {
    const app = project('profiles: { worker: { keep_env: ["${env:UNSET}"] } }');
    const found = [{ key: "profiles.worker.keep_env[0]" }];
    expect(await report(app)).toMatchObject({ status: 0, unchecked: found });
    expect(await report(app, "--online")).toMatchObject({ status: 1, errors: found, unchecked: [] });
  });

  test("reports bad syntax, and a folder with no project", async () => {
    expect(await report(project("a: [1"))).toMatchObject({ status: 1, errors: [{ code: "config_syntax" }] });
    expect(await report(new Project({}))).toMatchObject({ status: 1, errors: [{ code: "no_project" }] });
  });
});
