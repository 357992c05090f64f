import { expect, test } from "bun:test";
import { readdirSync, rmSync } from "node:fs";
import { join } from "node:path";
import { OBS, project } from "../support/project.ts";
import { age, calls, codeOf, HOOKED, hookedProject, KILL_OBS, OLD, PATH, STORE, statusOf } from "./rotation-support.ts";

const ROTATE = `secrets rotate ${PATH}`;
const GET = `secrets get ${PATH}`;

test("a rotation runs its hooks in order, redacts them, and logs each step", async () => {
  const p = await hookedProject();
  p.write({ "after-pre": 'echo "from $old to $new" > /dev/stderr; env > seen' });
  const { status, stderr } = await p.obs(ROTATE, {
    env: { VAULT_TOKEN: "t0ken", CONSUL_HTTP_TOKEN: "t0ken", MINE: "1" },
  });
  const value = await p.ok(GET);
  expect([status, calls(p), p.read("service")]).toEqual([0, ["pre", "post", "verify"], value]);
  expect(value).toMatch(/^[A-Za-z0-9]{32}$/);
  expect(stderr).toContain("pre: from [redacted] to [redacted]");
  expect(p.read("seen")).toContain("MINE=1");
  for (const hidden of ["t0ken", OLD, value])
    expect(p.read("seen") + JSON.stringify(p.auditRecords())).not.toContain(hidden);
  const logged = p.auditRecords().filter(({ event }) => event === "secret.rotation");
  expect(logged.map(({ action }) => action).join()).toBe(
    "rotate_start,pre_rotation_hook,post_rotation_hook,verify_hook,rotate",
  );
  expect(readdirSync(join(p.state, "rotations"))).toEqual([]);
});

test.each([
  ["after-pre", "exit 1"],
  ["after-post", "kill -SEGV $$"],
  ["before-verify", "exit 3"],
])("a failure %s is rolled back, and the value is no younger", async (when, script) => {
  const p = await hookedProject();
  age(p, 40);
  p.write({ [when]: script });
  expect(codeOf(await p.obs(ROTATE))).toBe("rotation_failed");
  expect([await p.ok(GET), p.read("service"), calls(p).at(-1)]).toEqual([OLD, OLD, "rollback"]);
  expect(await statusOf(p)).toMatchObject({ state: "due", ageDays: 40 });
});

test("a hook that times out fails the rotation", async () => {
  const p = project(
    "secrets: { rotation: { policies: { database: { post_rotation_hook: slow, hook_timeout_ms: 50 } } } }",
    {
      ".obsidian/hooks/slow": "#!/bin/sh\nsleep 300 & wait\n",
    },
  );
  await p.setSecrets({ [PATH]: OLD });
  expect((await p.obs(ROTATE)).stderr).toContain("timed out after 50 ms");
  expect(await p.ok(GET)).toBe(OLD);
});

for (const how of ["resume", "abort"]) {
  test.each(["before-pre", "after-pre", "before-post", "after-verify", "before-rollback", "after-rollback"])(
    `kill -9 %s, then --${how}, ends on a working credential`,
    async (when) => {
      const p = await hookedProject();
      p.write({ [when]: KILL_OBS, ...(when.endsWith("rollback") && { "before-verify": "exit 1" }) });
      expect((await p.obs(`${ROTATE} --stdin`, { stdin: "the-new-password\n" })).signal).toBe("SIGKILL");
      expect(codeOf(await p.obs(ROTATE))).toBe("rotation_unsettled");
      await p.ok(`${ROTATE} --${how}`);
      const expected = how === "resume" ? "the-new-password" : OLD;
      expect([await p.ok(GET), p.read("service")]).toEqual([expected, expected]);
      expect(readdirSync(join(p.state, "rotations"))).toEqual([]);
    },
  );
}

test("a failed rollback keeps both values until --abort works", async () => {
  const p = await hookedProject();
  p.write({ "before-verify": "exit 1", "before-rollback": "exit 1" });
  expect(codeOf(await p.obs(ROTATE))).toBe("rotation_unsettled");
  expect(await p.ok("secrets status")).toContain("rotation interrupted at rollback");
  await p.ok(`${ROTATE} --abort`);
  expect([await p.ok(GET), p.read("service")]).toEqual([OLD, OLD]);
});

const NO_ROLLBACK = HOOKED.replace(/ +rollback_hook.*\n/, "");

test.each([
  ["before-pre", OLD, OLD],
  ["after-pre", OLD, "new-password"],
  ["before-post", "new-password", "new-password"],
  ["before-verify", OLD, "new-password"],
])("with no rollback hook, a failure %s keeps the new value, even through --abort", async (when, stored, service) => {
  const p = await hookedProject(NO_ROLLBACK);
  p.write({ [when]: "exit 1" });
  expect(codeOf(await p.obs(`${ROTATE} --stdin`, { stdin: "new-password" }))).toBe("rotation_unsettled");
  expect([await p.ok(GET), p.read("service")]).toEqual([stored, service]);
  expect((await p.obs(`${ROTATE} --abort`)).stderr).toContain("no rollback_hook");
  expect(await p.ok(GET)).toBe(OLD);
  await p.ok(`${ROTATE} --resume`);
  expect([await p.ok(GET), p.read("service")]).toEqual(["new-password", "new-password"]);
});

test("someone else's value is never overwritten", async () => {
  const p = await hookedProject();
  p.write({ "after-post": `echo their-value | ${OBS} secrets set ${PATH}` });
  expect((await p.obs(ROTATE)).stderr).toContain("someone else wrote");
  expect(await p.ok(GET)).toBe("their-value");
  p.write({ "after-pre": KILL_OBS });
  await p.obs(ROTATE);
  await p.setSecrets({ [PATH]: "mended-by-hand" });
  expect(codeOf(await p.obs(`${ROTATE} --resume`))).toBe("rotation_unsettled");
  await p.ok(`${ROTATE} --abort --force`);
  expect([await p.ok(GET), calls(p).at(-1), (await statusOf(p)).state]).toEqual(["mended-by-hand", "pre", "ok"]);
});

test("bad input changes nothing", async () => {
  const p = await hookedProject(`${HOOKED}agents: { reader: { secrets: { allowed_paths: ["*"] } } }`);
  const before = p.read(STORE);
  const refused = async (args: string, stdin?: string) => codeOf(await p.obs(args, { stdin }));
  expect(await refused("secrets rotate")).toBe("usage");
  expect(await refused(`${ROTATE} --resume --abort`)).toBe("usage");
  expect(await refused("secrets rotate database/absent")).toBe("secret_not_found");
  expect(await refused(`${ROTATE} --stdin`, "")).toBe("secret_value_invalid");
  expect(await refused(`${ROTATE} --stdin`, OLD)).toBe("secret_value_invalid");
  expect(await refused(`${ROTATE} --agent reader`)).toBe("access_denied");
  rmSync(p.path(".obsidian/hooks/rollback"));
  expect(await refused(ROTATE)).toBe("hook_not_found");
  expect([p.read(STORE), calls(p), (await statusOf(p)).state]).toEqual([before, [], "ok"]);
});

test("one field of a JSON secret rotates alone, and the whole is never generated", async () => {
  const p = project();
  await p.setSecrets({ login: '{"id":12345678901234567890,"password":"old"}' });
  expect(codeOf(await p.obs("secrets rotate login"))).toBe("secret_field");
  await p.ok("secrets rotate login#password");
  expect(await p.ok("secrets get login")).toMatch(/^{"id":12345678901234567890,"password":"\w{32}"}$/);
});

test("--due, on a machine with no state, replaces only what obs generated", async () => {
  const p = project(`
    secrets:
      rotation:
        policies:
          database: { interval_days: 30, auto_rotate: true }
          api: { interval_days: 30 }
          api/soon: { interval_days: 45, notify_before_days: 7 }
  `);
  await p.setSecrets({ [PATH]: OLD, "database/host": "a".repeat(32), databases: "x", "api/key": "x", "api/soon": "x" });
  await p.ok(ROTATE);
  const generated = await p.ok(GET);
  age(p, 40);
  rmSync(p.state, { recursive: true });
  const due = async () => (await p.json("secrets rotate --due --json")).secrets.map((s) => `${s.path} ${s.result}`);
  const reported = ["api/key due", "api/soon due_soon", "database/host skipped"];
  expect(await due()).toEqual([...reported, `${PATH} rotated`]);
  expect(await due()).toEqual(reported);
  expect(await p.ok(GET)).not.toBe(generated);
});

test("status flags what a leaver could read, through a rollback, until it is rotated", async () => {
  const p = await hookedProject();
  const [key] = /age1\w+/.exec(await project().ok("secrets recipients me"))!;
  await p.ok(`secrets recipients add leaver ${key}`);
  await p.ok("secrets recipients remove leaver");
  p.write({ "before-verify": "exit 1" });
  expect(codeOf(await p.obs(ROTATE))).toBe("rotation_failed");
  expect(await p.ok("secrets status")).toContain("known to leaver (removed)");
  await p.ok(ROTATE);
  expect((await statusOf(p)).exposedTo).toEqual([]);
});
