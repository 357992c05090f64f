import { expect, test } from "bun:test";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { type Project, project, REPOSITORY } from "../support/project.ts";

const SCRIPT = "#!/bin/sh\necho x >> runs\nexit 1\n";

function failing(handler = "event: my:event", settings = "failure_threshold: 2") {
  const config = `
    hooks:
      ${settings}
      handlers:
        - { name: notify, run: ./notify, ${handler} }
        - { name: warden, event: "plugin:error", run: cat >> errors }
  `;
  return project(config, { notify: SCRIPT });
}

async function emit(p: Project, times: number, event = "my:event") {
  for (let count = 0; count < times; count++) await p.obs(`hooks emit ${event}`);
  return p.read("runs").length / 2;
}

const stateOf = async (p: Project) => (await p.json("hooks list --json")).handlers[0];

test("five failures across invocations disable a handler, with plugin:error, until it is enabled", async () => {
  const p = failing(undefined, "");
  expect(await emit(p, 6)).toBe(5);
  expect(JSON.parse(p.read("errors")).payload).toMatchObject({ name: "notify", context: { event: "my:event" } });
  expect(await stateOf(p)).toMatchObject({ state: "disabled", disabledBy: "failures", failures: 5 });
  await p.ok("hooks enable notify");
  expect(await emit(p, 1)).toBe(6);
  expect(await stateOf(p)).toMatchObject({ state: "enabled", failures: 1 });
});

test("a change to its script ends the disabling", async () => {
  const p = failing();
  expect(await emit(p, 3)).toBe(2);
  p.write({ notify: `${SCRIPT}# changed\n` });
  expect(await emit(p, 1)).toBe(3);
});

test("failures outside the window do not count, and those of concurrent runs all do", async () => {
  expect(await emit(failing(undefined, "failure_threshold: 2\n      failure_window_ms: 1"), 3)).toBe(3);
  const p = failing(undefined, "failure_threshold: 9");
  await Promise.all([1, 2, 3, 4].map(() => p.ok("hooks emit my:event")));
  expect((await stateOf(p)).failures).toBe(4);
});

test("a gate is never disabled by failures, nor is a wildcard handler where it gates", async () => {
  const gate = failing("event: my:event, sync: true", "failure_threshold: 1");
  gate.write({ notify: "#!/bin/sh\necho x >> runs\nkill -9 0\n" });
  expect(await emit(gate, 2)).toBe(2);
  const wildcard = failing("event: 'my:*'", "failure_threshold: 1");
  expect(await emit(wildcard, 2)).toBe(1);
  expect((await wildcard.obs("hooks emit my:tool:before")).status).toBe(4);
});

test("the stored format is read, a damaged file is set aside, and a newer one is left alone", async () => {
  const p = failing();
  await emit(p, 1);
  const folder = join(p.state, "hooks");
  const file = join(folder, readdirSync(folder).find((name) => name.endsWith(".json"))!);
  writeFileSync(file, readFileSync(join(REPOSITORY, "test/samples/hook-state-v1.json")));
  expect(await stateOf(p)).toMatchObject({ disabledBy: "request" });
  writeFileSync(file, '{"version":1,"hand');
  expect((await p.obs("hooks emit my:event")).stderr).toContain("is damaged");
  writeFileSync(file, '{"version":2}');
  expect(await emit(p, 1)).toBe(3);
  expect((await p.obs("hooks disable notify")).stderr).toContain("format_too_new");
  expect(readFileSync(file, "utf8")).toBe('{"version":2}');
});

test("with no state folder a failure is only a warning", async () => {
  const { status, stderr } = await failing().obs("hooks emit my:event", { env: { HOME: undefined } });
  expect([status, stderr]).toEqual([0, expect.stringContaining("exited with status 1")]);
});
