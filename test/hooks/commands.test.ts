import { expect, test } from "bun:test";
import { existsSync } from "node:fs";
import { OBS, project } from "../support/project.ts";

const config = (handlers: object[], settings = {}) => JSON.stringify({ hooks: { ...settings, handlers } });
const says = (word: string, more = {}) => ({ event: "my:event", run: `echo ${word} >> log`, ...more });
const PATIENT = { default_timeout_ms: 20_000, sync_timeout_ms: 20_000 };

test("a command gets the event on stdin in the project's root, and prints to stderr", async () => {
  const p = project(config([{ event: "my:*", run: "cat > got; echo hello" }]), { "sub/file": "" });
  const result = await p.obs(["hooks", "emit", "my:event", "--data", '{"id":1754110382000000001}'], {
    cwd: p.path("sub"),
  });
  expect(result).toMatchObject({ status: 0, stdout: "", stderr: "hello\n" });
  expect(Object.keys(JSON.parse(p.read("got")))).toEqual(["name", "timestamp", "id", "payload", "source"]);
  expect(p.read("got")).toContain('"payload":{"id":1754110382000000001}');
});

test("handlers accumulate across layers, whatever a higher one says", async () => {
  const p = project(`hooks: { $override: true, handlers: [${JSON.stringify(says("project"))}] }`, {
    "system:config.yaml": config([says("system")]),
    "user:config.yaml": config([says("user"), says("first", { priority: 1 })]),
    ".obsidian/instance.yaml": "$delete: [hooks]",
  });
  await p.ok("hooks emit my:event --set hooks.handlers=[]");
  expect(p.read("log")).toBe("first\nsystem\nuser\nproject\n");
  const edited = await p.obs("hooks emit my:event", { env: { OBSIDIAN__HOOKS__HANDLERS__0__RUN: "true" } });
  expect([edited.status, edited.stderr]).toEqual([1, expect.stringContaining("cannot change a handler")]);
  p.write({ ".obsidian/instance.yaml": "none: []\nhooks: { handlers: '${config:none}' }" });
  expect((await p.obs("hooks emit my:event")).stderr).toContain("hooks.handlers must be written as a list");
});

test("no higher layer shortens a system gate's time, and nobody disables it", async () => {
  const gate = { name: "policy", event: "my:event", sync: true, run: "sleep 0.1; exit 1" };
  const p = project("hooks: { max_timeout_ms: 1 }", { "system:config.yaml": config([gate], PATIENT) });
  expect((await p.obs("hooks disable policy")).status).toBe(3);
  expect((await p.obs("hooks emit my:event --set hooks.sync_timeout_ms=1")).status).toBe(4);
});

test("a gate vetoes by its status, with stderr as the reason, which stops later handlers and is audited", async () => {
  const gate = { name: "guard", event: "my:event", sync: true, run: "echo not today >&2; exit 1" };
  const p = project(config([says("after", { priority: 60 }), gate, says("ahead", { priority: 1 })], PATIENT));
  const { status, stdout, stderr } = await p.obs("hooks emit my:event --json", { stdin: '\uFEFF{"a":1}\r\n' });
  expect(status).toBe(4);
  expect(JSON.parse(stdout)).toEqual({
    event: "my:event",
    cancelled: true,
    by: "guard",
    reason: "not today",
    payload: { a: 1 },
  });
  expect(stderr).toContain("guard vetoed my:event: not today");
  expect(p.read("log")).toBe("ahead\n");
  expect(p.auditRecords()).toMatchObject([{ event: "hook.gate", path: "my:event", origin: "guard", result: "denied" }]);
});

test("a gate's reply transforms the event for later handlers", async () => {
  const reply = { event: "my:before", run: `echo '{"payload":{"n":12345678901234567890}}'` };
  const p = project(config([reply, { event: "my:before", run: "cat > got" }], PATIENT));
  expect(await p.ok("hooks emit my:before --json")).toContain('"cancelled":false,"payload":{"n":12345678901234567890}');
  expect(p.read("got")).toContain("12345678901234567890");
});

test("a gate that times out lets the event through, unless it has on_error: abort", async () => {
  const slow = { name: "slow", event: "my:event", sync: true, timeout_ms: 50, run: "sleep 300 & wait" };
  const p = project(config([slow, says("next")]));
  const lenient = await p.obs(["hooks", "emit", "my:event", "--data", '{"id":1,"api_key":"hunter2"}']);
  expect([lenient.status, p.read("log")]).toEqual([0, "next\n"]);
  expect(lenient.stderr).toContain("the handler slow failed on my:event: it timed out after 50 ms");
  expect(lenient.stderr).toContain('{"id":1,"api_key":"[redacted]"}');
  p.write({ ".obsidian/config.yaml": config([{ ...slow, on_error: "abort" }]) });
  expect((await p.obs("hooks emit my:event")).status).toBe(4);
});

test("obs waits for the other handlers for max_timeout_ms in all", async () => {
  const hangs = (name: string) => ({ name, event: "my:event", run: "sleep 300" });
  const p = project(config([hangs("a"), hangs("b"), says("never")], { max_timeout_ms: 150 }));
  const { status, stderr } = await p.obs("hooks emit my:event");
  expect([status, existsSync(p.path("log"))]).toEqual([0, false]);
  expect(stderr).toMatch(/gave up on the handlers .* and stopped [ab]/);
});

test("an obs started by a handler runs no handlers, and records that", async () => {
  const p = project(config([{ event: "my:event", run: `echo once >> log; ${OBS} hooks emit my:event` }], PATIENT));
  await p.ok("hooks emit my:event");
  expect(p.read("log")).toBe("once\n");
  expect(p.auditRecords()).toMatchObject([{ event: "hook.skipped" }]);
});

test("secrets get raises secret:accessed, and no secret or credential is in the handler's reach", async () => {
  const p = project(`
    secrets: { routing: { rules: [{ pattern: "keys/*", provider: env }] } }
    run: { env: { DATABASE_URL: "pg://\${secret:db}", PORT: 80 }, env_from: [{ secrets: "app/*", prefix: APP_ }] }
    hooks: { handlers: [{ event: "secret:*", run: "cat > got; env >> got" }] }
  `);
  const secret = "KEYS_A KEYS_B VAULT_TOKEN AWS_SECRET_ACCESS_KEY OBSIDIAN_TOKEN DATABASE_URL APP_X NAMED".split(" ");
  const env = {
    ...Object.fromEntries(secret.map((name) => [name, "hunter2"])),
    OBSIDIAN_SECRET_VARIABLES: "NAMED",
    PORT: "80",
  };
  expect(await p.ok("secrets get keys/a", { env })).toBe("hunter2");
  expect(JSON.parse(p.read("got").split("\n")[0]!)).toMatchObject({
    name: "secret:accessed",
    payload: { key: "keys/a" },
  });
  expect(p.read("got")).toContain("\nPORT=80\n");
  expect(p.read("got")).not.toContain("hunter2");
});

test("validate and offline inspection run no handler, and validate points out a misspelt event", async () => {
  const p = project(config([says("ran", { event: "*" }), says("typo", { event: "task:complted" })]));
  expect((await p.obs("config validate")).stderr).toContain("Did you mean task:completed?");
  await p.ok("config show --offline");
  expect(existsSync(p.path("log"))).toBe(false);
  p.write({ ".obsidian/config.yaml": config([says("x", { priority: 101 })], { timeout_ms: 1 }) });
  const { stderr } = await p.obs("config validate");
  for (const fault of ["must be at most 100", "hooks has no key timeout_ms"]) expect(stderr).toContain(fault);
});
