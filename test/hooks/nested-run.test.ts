import { expect, test } from "bun:test";
import { OBS, project } from "../support/project.ts";

test("a secret that an outer run handed down does not reach the handlers of an inner obs", async () => {
  const app = project(`
    run: { env: { PLAIN: visible } }
    hooks: { handlers: [{ event: "demo:ping", run: "env > seen" }] }
  `);
  await app.setSecrets({ "app/key": "canary-value-1" });
  await app.ok(["run", "--secret", "KEY=app/key", "--", OBS, "hooks", "emit", "demo:ping", "--data", "{}"]);
  expect(app.read("seen")).toContain("PLAIN=visible");
  expect(app.read("seen")).not.toContain("canary-value-1");
});
