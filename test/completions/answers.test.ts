import { expect, test } from "bun:test";
import { existsSync, readdirSync, symlinkSync } from "node:fs";
import { GLOBAL_FLAGS, listedUnder } from "../../src/cli/commands.ts";
import { positionOf } from "../../src/cli/completions/position.ts";
import { type Project, project, type RunOptions } from "../support/project.ts";

/** What fish is offered at the `^`, or at the end. */
async function offered(app: Project, line: string, options?: RunOptions) {
  const args = ["__complete", "fish", "--", line.split("^")[0]!, line.replace("^", "")];
  const { status, stdout, stderr } = await app.obs(args, options);
  expect([status, stderr]).toEqual([0, ""]);
  return stdout
    .split("\n")
    .slice(1, -1)
    .map((each) => each.split("\t")[0]);
}

test("every listed command and flag is offered, and no hidden one", () => {
  const names = (earlier: string[], current: string) =>
    (positionOf(earlier, current) as any).candidates.map((each: any) => each.text);
  for (const { name, flags = [] } of listedUnder([])) {
    const words = name.split(" ");
    for (const [index, word] of words.entries()) expect(names(words.slice(0, index), "")).toContain(word);
    for (const flag of [...flags, ...GLOBAL_FLAGS]) expect(names(words, "-")).toContain(`--${flag.name}`);
  }
  expect(names([], "")).not.toContain("__complete");
});

test("values come from the project and environment that the line names", async () => {
  const config = "profiles: { worker: {} }\nagents: { bot: { secrets: { allowed_paths: [remote/*] } } }";
  const app = project(config, { ".obsidian/env/prod.yaml": "db: { url: '${secret:remote/db#url}' }" });
  await app.setSecrets({ stored: "value" }, "-e", "prod");
  const rows = {
    "obs -C project -e ": ["development", "prod"],
    "obs -C project run -p ": ["worker"],
    "obs -C project --agent ": ["bot"],
    "obs -C project secrets get ": [],
    "obs secrets get ^ -e prod -C ~/../project": ["stored", "remote/db"],
    "OBSIDIAN_ENV=prod obs -C 'project' --agent bot secrets get ": ["remote/db"],
    "obs -C project run -e prod --secret=A=": ["--secret=A=stored", "--secret=A=remote/db"],
    "obs -C project -e prod config get ": expect.arrayContaining(["db", "db.url"]),
    "obs -C project import .obsidian/": [".obsidian/config.yaml", ".obsidian/env/", ".obsidian/secrets/"],
    "obs hooks emit ": expect.arrayContaining(["deploy:started"]),
    "obs env --format ": expect.arrayContaining(["sh", "github"]),
    "obs completions ": ["bash", "zsh", "fish"],
    "obs -C missing config get ": [],
    "obs nonsense ": [],
  };
  for (const [line, expected] of Object.entries(rows)) {
    const found = await offered(app, line, { cwd: app.base });
    expect([line, line.includes("import") ? found.sort() : found]).toEqual([line, expected]);
  }
});

test("completing runs nothing, reads nothing outside the repository and writes nothing", async () => {
  const mark = '#!/bin/sh\n: > "$HOME/ran"\n';
  const config = `
    own: "\${git:branch} \${secret:a/b}"
    branch: { $switch: "\${git:dirty}", $cases: {}, $default: 1 }
    $include: [../../outside.yaml]
    hooks: { handlers: [{ event: "*", run: ./mark }] }
    sources: [{ type: git, url: "https://127.0.0.1:9/x.git", path: a.yaml }, { type: file, path: source.yaml }]`;
  const files = { mark, "../bin/git": mark, "../outside.yaml": "outer: 1", "source.yaml": "sourced: 1" };
  const app = project(config, { ...files, "../elsewhere/private.yaml": "" });
  symlinkSync("../../elsewhere", app.path(".obsidian/env"));
  const options = { env: { PATH: `${app.base}/bin:${app.env.PATH}`, OBSIDIAN__A: "1" } };
  const keys = await offered(app, "obs config get ", options);
  expect(keys).toContain("own");
  expect(keys.filter((key) => key === "outer" || key === "sourced")).toEqual([]);
  expect(await offered(app, "obs secrets get ", options)).toEqual(["a/b"]);
  expect(await offered(app, "obs -e ", options)).toEqual([]);
  expect(readdirSync(app.home)).toEqual([]);
  await app.obs("config show", options);
  expect(existsSync(`${app.home}/ran`)).toBe(true);
});

test("a broken config is no error, but an unknown shell is", async () => {
  const app = project("a: [", { ".obsidian/env/prod.yaml": "" });
  expect(await offered(app, "obs -e ")).toEqual(["development", "prod"]);
  expect(await app.obs("completions tcsh")).toMatchObject({ status: 2, stdout: "" });
});
