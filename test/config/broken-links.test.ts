import { expect, test } from "bun:test";
import { lstatSync, renameSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { type Project, project } from "../support/project.ts";

function breakLink(path: string, target = "nowhere") {
  rmSync(path, { recursive: true, force: true });
  symlinkSync(target, path);
}

const userFolder = (p: Project) => join(p.home, ".config", "obsidian");

async function withSecret() {
  const p = project("run: { env_from: [{ secrets: 'app/*', optional: true }] }");
  await p.setSecrets({ "app/key": "a-made-up-value" });
  return p;
}

test.concurrent.each([
  ["the project's folder", (p: Project) => p.path(".obsidian")],
  ["extends", (p: Project) => p.path(".obsidian/extends")],
  ["the environments' folder", (p: Project) => p.path(".obsidian/env")],
  ["the stores' folder", (p: Project) => p.path(".obsidian/secrets")],
  ["the store", (p: Project) => p.path(".obsidian/secrets/development.enc")],
  ["the user's folder", userFolder],
  ["the key", (p: Project) => join(userFolder(p), "identity.txt")],
])("a link to nothing in place of %s stops a run, and is not written over", async (_, pathIn) => {
  const p = await withSecret();
  breakLink(pathIn(p));
  const run = await p.obs("run -- echo ran");
  expect([run.status, run.stdout]).toEqual([125, ""]);
  expect(run.stderr).toContain(`${pathIn(p)} is a link to nothing`);
  expect((await p.obs("secrets set app/other", { stdin: "another-value" })).status).toBe(1);
  expect(lstatSync(pathIn(p)).isSymbolicLink()).toBe(true);
});

test.concurrent("a link to itself and a plain file do not pass for an empty env folder", async () => {
  const p = project();
  breakLink(p.path(".obsidian/env"), "env");
  expect((await p.obs("run -- true")).stderr).toContain("env is a link to nothing");
  rmSync(p.path(".obsidian/env"));
  p.write({ ".obsidian/env": "A=1\n" });
  expect((await p.obs("run -- true")).stderr).toContain("env is a file");
});

test.concurrent("a broken project does not give way to the one around it", async () => {
  const p = await withSecret();
  p.write({ "inner/file": "" });
  breakLink(p.path("inner/.obsidian"));
  expect(await p.obs("-C inner run -- printenv KEY")).toMatchObject({ status: 125, stdout: "" });
});

test.concurrent("links that hold are followed", async () => {
  const p = await withSecret();
  renameSync(p.path(".obsidian/secrets"), p.path("elsewhere"));
  symlinkSync("../elsewhere", p.path(".obsidian/secrets"));
  expect((await p.obs("secrets get app/key")).stdout).toContain("a-made-up-value");
});
