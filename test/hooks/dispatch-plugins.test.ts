import { expect, test } from "bun:test";
import { existsSync } from "node:fs";
import { project } from "../support/project.ts";

const plugin = (name: string, manifest: object, code: string) => ({
  [`.obsidian/plugins/${name}/obsidian-plugin.json`]: JSON.stringify(manifest),
  [`.obsidian/plugins/${name}/index.ts`]: code,
});

test("a required plugin that does not load vetoes, and is still listed", async () => {
  const p = project("", plugin("gate", { required: true }, "export function activate( {"));
  const { status, stdout } = await p.obs("hooks emit my:event --json");
  expect([status, JSON.parse(stdout)]).toMatchObject([4, { cancelled: true, by: "gate" }]);
  expect((await p.json("hooks list --json")).broken).toMatchObject([{ name: "gate", required: true }]);
});

test("validate checks a manifest and runs no code", async () => {
  const hooks = [{ event: "task:completed", handler: "a", priority: 101 }];
  const p = project("", plugin("bad", { hooks }, 'require("node:fs").writeFileSync("ran", "");'));
  const { status, stderr } = await p.obs("config validate");
  expect([status, stderr, existsSync(p.path("ran"))]).toEqual([1, expect.stringContaining("plugin_invalid"), false]);
});

test("a plugin's export is a rotation hook: it alone gets the values, and what it says is redacted", async () => {
  const code = `
    import { appendFileSync } from "node:fs";
    let last;
    export function apply(values) {
      last = values;
      appendFileSync("applied", JSON.stringify(values));
      console.log("setting", values.newValue);
      if (values.newValue === "refused-value") throw new Error("cannot use " + values.newValue);
    }
    export const watch = (event) => appendFileSync("events", JSON.stringify([event, last]) + "\\n");
  `;
  const p = project(
    "secrets: { rotation: { policies: { db: { pre_rotation_hook: pg/apply } } } }",
    plugin("pg", { hooks: [{ event: "secret:rotated", handler: "watch" }] }, code),
  );
  await p.setSecrets({ db: "first-value" });
  const done = await p.obs("secrets rotate db --stdin", { stdin: "second-value" });
  expect([done.status, done.stderr]).toEqual([0, expect.stringContaining("pg/apply: setting [redacted]")]);
  expect(JSON.parse(p.read("applied"))).toEqual({ path: "db", oldValue: "first-value", newValue: "second-value" });
  const refused = await p.obs("secrets rotate db --stdin", { stdin: "refused-value" });
  expect([refused.status, refused.stderr]).toEqual([1, expect.stringContaining("cannot use [redacted]")]);
  expect(p.read("events")).toContain("secret:rotated");
  expect(p.read("events") + done.stderr + refused.stderr).not.toContain("-value");
});

test("a rollback that its plugin does not export stops a rotation before any hook runs", async () => {
  const code = 'import { writeFileSync } from "node:fs"; export const apply = () => writeFileSync("ran", "");';
  const policy = "{ pre_rotation_hook: pg/apply, rollback_hook: pg/undo }";
  const p = project(`secrets: { rotation: { policies: { db: ${policy} } } }`, plugin("pg", {}, code));
  await p.setSecrets({ db: "first-value" });
  const { stderr } = await p.obs("secrets rotate db");
  expect([stderr, existsSync(p.path("ran"))]).toEqual([expect.stringContaining("exports no function undo"), false]);
});
