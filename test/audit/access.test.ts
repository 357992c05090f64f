import { describe, expect, test } from "bun:test";
import { mkdirSync, readFileSync, statSync } from "node:fs";
import { hostname, userInfo } from "node:os";
import { join } from "node:path";
import { project, REPOSITORY } from "../support/project.ts";

const FROM_ENV = "secrets: { routing: { fallback: env } }";
const env = { TOKEN: "hunter2" };
const refused = { status: 1, stdout: "", stderr: expect.stringContaining("audit_unwritable") };

describe("audit records", () => {
  test("every access has one, without the value, in a private file", async () => {
    const app = project();
    await app.setSecrets({ x: "hunter2" });
    for (const command of ["get x", "get y", "exists x", "list", "delete x"]) await app.obs(`secrets ${command}`);
    const records = app.auditRecords();
    expect(records.map(({ action, path, result }) => `${action} ${path} ${result}`)).toEqual([
      "write x success",
      "read x success",
      "read y not_found",
      "exists x success",
      "list * success",
      "delete x success",
    ]);
    expect(records[1]).toMatchObject({
      timestamp: expect.stringMatching(/^\d{4}-.*Z$/),
      event: "secret.access",
      agent: userInfo().username,
      user: userInfo().username,
      host: hostname(),
      provider: "local",
      environment: "development",
      cached: false,
      duration_ms: expect.any(Number),
      severity: "info",
    });
    expect(JSON.stringify(records)).not.toContain("hunter2");
    expect([app.state, join(app.state, "audit.jsonl")].map((path) => statSync(path).mode & 0o777)).toEqual([
      0o700, 0o600,
    ]);
  });

  test("they go to stderr with no HOME, an unusable one, or when asked", async () => {
    const app = project(FROM_ENV);
    const asked = project(FROM_ENV, { "user:config.yaml": "audit: { path: stderr }" });
    for (const { status, stdout, stderr } of [
      await app.obs("secrets get token --quiet", { env: { ...env, HOME: undefined } }),
      await app.obs("secrets get token", { env: { ...env, XDG_STATE_HOME: app.path(".obsidian/config.yaml") } }),
      await asked.obs("secrets get token", { env }),
    ]) {
      expect([status, stdout]).toEqual([0, "hunter2"]);
      expect(JSON.parse(stderr)).toMatchObject({ path: "token", result: "success" });
    }
    expect((await asked.obs("audit verify")).status).toBe(1);
  });

  test("audit.path moves the log", async () => {
    const app = project(FROM_ENV);
    app.write({ "system:config.yaml": `audit: { path: ${app.base}/logs/obs.jsonl }` });
    await app.ok("secrets get token", { env });
    expect(await app.json("audit verify --json")).toMatchObject({ file: `${app.base}/logs/obs.jsonl`, records: 1 });
    expect(app.auditRecords()).toEqual([]);
  });

  test("an unwritable audit.path refuses reads and changes", async () => {
    const app = project();
    await app.setSecrets({ x: "kept" });
    const store = app.read(".obsidian/secrets/development.enc");
    await app.shell("mkfifo pipe");
    for (const path of [app.root, app.path(".obsidian/config.yaml/log"), app.path("pipe")]) {
      app.write({ "user:config.yaml": `audit: { path: ${path} }` });
      const commands = ["get x", "set x", "delete x"].map((each) => app.obs(`secrets ${each}`, { stdin: "new" }));
      for (const result of await Promise.all(commands)) expect(result).toMatchObject(refused);
    }
    expect(app.read(".obsidian/secrets/development.enc")).toBe(store);
  });

  test("spoiling the log in a usable state folder does not turn it off", async () => {
    const app = project(FROM_ENV);
    mkdirSync(join(app.state, "audit.jsonl"), { recursive: true });
    expect(await app.obs("secrets get token", { env })).toMatchObject(refused);
  });

  test("when the log runs out of room, the read is refused and no half record stays", async () => {
    const app = project(FROM_ENV);
    // Unlike Bun, Deno does not ignore the limit's signal by itself.
    const trap = process.env.OBS_TEST_COMMAND ? "trap '' XFSZ; " : "";
    const script = `${trap}ulimit -f 1; for i in 1 2 3 4 5; do obs secrets get token || exit; done`;
    const { status, stdout, stderr } = await app.shell(script, { env });
    expect([status, stderr]).toEqual([1, refused.stderr]);
    expect(stdout).toBe("hunter2".repeat(app.auditRecords().length));
    expect(await app.json("audit verify --json")).toMatchObject({ ok: true, torn_tail: false });
  });
});

describe("audit show", () => {
  const sample = readFileSync(join(REPOSITORY, "test/samples/audit-v1.jsonl"));
  const app = () => project("", { "old.jsonl": sample });

  test.each([
    ["--path database/*", [1, 2, 7]],
    ["--agent worker-*", [2, 3]],
    ["--result denied", [3]],
    ["--action read --provider local", [2, 7]],
    ["--event config.override", [4]],
    ["--limit 3", [5, 6, 7]],
    ["--path database/* -n 2", [2, 7]],
    ["--limit 50 --since 2000-01-01", [1, 2, 3, 4, 5, 6, 7]],
    ["--since 2999-01-01T10:00", []],
  ])("%s", async (flags, expected) => {
    const records = await app().json(`audit show old.jsonl --json ${flags}`);
    expect(records.map(({ seq }: any) => seq)).toEqual(expected);
  });

  test("it prints a table in which a name cannot forge a row", async () => {
    const live = project(FROM_ENV);
    expect(await live.ok("audit show")).toBe("");
    await live.obs(["secrets", "get", "a#b\nforged"]);
    expect(await live.ok("audit show --since 1h")).toMatch(/^TIME.*PATH\n.* read +not_found +env +a#b\\nforged\n$/);
  });

  test.each(["--result deny", "--since yesterday", "--limit 0"])("%s is a usage error", async (flags) => {
    expect((await app().obs(`audit show ${flags}`)).status).toBe(2);
  });

  test("a named file that is missing does not verify", async () => {
    expect((await app().obs("audit verify typo.jsonl")).stderr).toContain("file_unreadable");
  });
});
