import { expect, test } from "bun:test";
import { existsSync } from "node:fs";
import { project } from "../support/project.ts";

const CONFIG = `
  agents: { coder: { secrets: { allowed_paths: [] } } }
  hooks:
    overrides: { "deploy:*": 9000 }
    handlers:
      - { name: notify, event: "*", run: cat >> log }
      - { name: guard, event: "deploy:started", run: exit 1, sync: true, priority: 5 }
`;

test("list shows order, origin, timeout and state, and runs no handler", async () => {
  const p = project(CONFIG);
  expect((await p.ok("hooks list")).split("\n").map((line) => line.split(/ {2,}/))).toEqual([
    ["ORDER", "PRIORITY", "EVENT", "HANDLER", "KIND", "GATE", "TIMEOUT", "STATE", "ORIGIN"],
    ["1", "5", "deploy:started", "guard", "command", "yes", "9000 ms", "enabled", ".obsidian/config.yaml:6"],
    ["2", "50", "*", "notify", "command", "no", "5000 ms", "enabled", ".obsidian/config.yaml:5"],
    [""],
  ]);
  expect((await p.json("hooks list ai:tool:before --json")).handlers).toMatchObject([
    { name: "notify", gate: true, timeoutMs: 3000 },
  ]);
  expect(existsSync(p.path("log"))).toBe(false);
});

test("a person disables and enables a handler, an agent cannot, and each is audited", async () => {
  const p = project(CONFIG);
  expect((await p.obs("hooks disable guard --agent coder")).status).toBe(3);
  expect((await p.obs("hooks disable gaurd")).stderr).toContain("Did you mean guard?");
  await p.ok("hooks disable guard");
  await p.ok("hooks emit deploy:started --agent coder");
  expect(p.read("log")).toContain('"source":"coder"');
  await p.ok("hooks enable g*");
  expect((await p.obs("hooks emit deploy:started")).status).toBe(4);
  const changes = p.auditRecords().filter(({ event }) => event === "hook.state");
  expect(changes.map(({ action, result }) => `${action} ${result}`)).toEqual([
    "disable denied",
    "disable success",
    "enable success",
  ]);
});

test("emit works with no handlers, warns of a near miss, and refuses bad data", async () => {
  const p = project();
  expect(await p.json("hooks emit my:event --json")).toEqual({ event: "my:event", cancelled: false, payload: {} });
  expect(await p.obs("hooks emit task:complted")).toMatchObject({
    status: 0,
    stderr: expect.stringContaining("task:completed?"),
  });
  const bad = await p.obs("hooks emit a:b --data {hunter2");
  expect([bad.status, bad.stderr.includes("hunter2")]).toEqual([2, false]);
  expect((await p.obs("hooks emit task:*")).status).toBe(2);
  expect((await p.obs("hooks emit a:b", { stdin: " ".repeat(8 * 1024 * 1024 + 1) })).stderr).toContain("8 MiB");
});
