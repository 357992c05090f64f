import { expect, test } from "bun:test";
import { readdirSync } from "node:fs";
import { Project } from "../support/project.ts";

test("three commands lead from an empty folder to an injected secret", async () => {
  const app = new Project({});
  await app.ok("init");
  await app.ok("secrets set app/api-key", { stdin: "s3cret-value\n" });
  expect(await app.obs("run -- printenv API_KEY")).toMatchObject({ status: 0, stdout: "s3cret-value\n", stderr: "" });
});

test("what it writes is valid, runs with no secret, and lets an environment override a default", async () => {
  const app = new Project({});
  await app.ok("init");
  await app.ok("config validate --strict");
  await app.ok("config validate --strict -e production");
  expect(await app.ok("run -- printenv LOG_LEVEL")).toBe("info\n");
  expect(await app.ok("run -e production -- printenv LOG_LEVEL")).toBe("warn\n");
});

test("a project that imports its secrets runs with no warning", async () => {
  const app = new Project({ ".env": "TOKEN=imported-value\n" });
  await app.ok("init");
  await app.ok("import .env");
  expect(await app.obs("run -- printenv TOKEN")).toMatchObject({ status: 0, stdout: "imported-value\n", stderr: "" });
});

test("git ignores instance.yaml, and an ignore file keeps its rules", async () => {
  const app = new Project({ ".obsidian/.gitignore": "workspace.json", ".obsidian/app.json": "{}" });
  await app.ok("init");
  const { stdout } = await app.shell(
    "git init -q . && cd .obsidian && git check-ignore instance.yaml workspace.json config.yaml",
  );
  expect(stdout).toBe("instance.yaml\nworkspace.json\n");
  expect(app.read(".obsidian/app.json")).toBe("{}");
});

test.each(["config.yaml", "config.toml", "env/production.yaml"])("it leaves a project with %s alone", async (name) => {
  const app = new Project({ [`.obsidian/${name}`]: "# mine\n" });
  const { status, stderr } = await app.obs("init");
  expect(status).toBe(1);
  expect(stderr).toContain("error[already_exists]");
  expect(app.read(`.obsidian/${name}`)).toBe("# mine\n");
  expect(readdirSync(app.path(".obsidian"))).toHaveLength(1);
});
