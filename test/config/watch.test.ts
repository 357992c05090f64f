import { afterAll, describe, expect, test } from "bun:test";
import { mkdirSync, readdirSync, renameSync, rmSync, symlinkSync } from "node:fs";
import { join } from "node:path";
import { OBS, type Project, project, REPOSITORY, until } from "../support/project.ts";
import { describeWith, tool } from "../support/tools.ts";

const CONFIG = ".obsidian/config.yaml";
const started: ReturnType<Project["start"]>[] = [];

afterAll(async () => {
  for (const { child } of started) child.kill();
  await Promise.all(started.map(({ done }) => done));
});

async function watching(p: Project, command = [OBS], flags = ["--json"]) {
  const running = p.start([...command, "config", "watch", ...flags]);
  started.push(running);
  await until(() => running.output().stderr.includes("watching") || running.child.exitCode !== null);
  expect(running.output().stderr).toContain("watching");
  const lines = () => running.output().stdout.split("\n").slice(0, -1);
  const events = () => lines().map((line) => JSON.parse(line));
  const changes = () => events().flatMap((event) => event.changes ?? []);
  const sees = (key: string, after: unknown) =>
    until(() => changes().find((each) => each.key === key && each.after === after), `${key} to be ${after}`);
  const event = (name: string) => until(() => events().find((each) => each.event === name), name);
  return { ...running, events, changes, sees, event };
}

function survivesEveryKindOfEdit(command: () => string[]) {
  test.concurrent("a file replaced by rename, then deleted and made again, folder and all", async () => {
    const p = project("hotReload: { debounceMs: 10 }\n$include: [{ path: a/b/n.yaml, optional: true }]");
    const w = await watching(p, command());
    p.write({ ".obsidian/a/b/n.yaml": "n: 0" });
    await w.sees("n", 0);
    for (const n of [1, 2, 3]) {
      p.write({ draft: `n: ${n}` });
      renameSync(p.path("draft"), p.path(".obsidian/a/b/n.yaml"));
      await w.sees("n", n);
    }
    for (const n of [4, 6]) {
      const config = p.read(CONFIG);
      rmSync(p.path(".obsidian"), { recursive: true });
      p.write({ [CONFIG]: config, ".obsidian/a/b/n.yaml": `n: ${n}` });
      await w.sees("n", n);
      p.write({ ".obsidian/a/b/n.yaml": `n: ${n + 1}` });
      await w.sees("n", n + 1);
    }
    rmSync(p.path(".obsidian/a"), { recursive: true });
    await w.sees("n", undefined);
  });

  test.concurrent("a Kubernetes ..data swap", async () => {
    const p = project("hotReload: { debounceMs: 10 }\nn: ${file:mount/n}", { "mount/..0/n": "0" });
    symlinkSync("..0", p.path("mount/..data"));
    symlinkSync("..data/n", p.path("mount/n"));
    const w = await watching(p, command());
    for (const n of [1, 2, 3]) {
      p.write({ [`mount/..${n}/n`]: `${n}` });
      symlinkSync(`..${n}`, p.path("mount/..data_tmp"));
      renameSync(p.path("mount/..data_tmp"), p.path("mount/..data"));
      // The last old folder stays, so that only the link tells of the change.
      if (n < 3) rmSync(p.path(`mount/..${n - 1}`), { recursive: true });
      await w.sees("n", `${n}`);
    }
  });
}

describe("config watch", () => {
  survivesEveryKindOfEdit(() => [OBS]);

  test.concurrent("prints changes with their place, and hides secrets", async () => {
    const p = project("a: 1.10\ngone: x\ntoken: plain");
    const w = await watching(p, [OBS], []);
    p.write({ [CONFIG]: "a: 1.1\nadded: two\ntoken: ${secret:app/token}" });
    await until(() => w.output().stdout.includes("added"));
    expect(w.output().stdout.replace(/^\S+ /, "").split("\n")).toEqual([
      "changed",
      `  ~ a: 1.10 -> 1.1  (${CONFIG}:1)`,
      '  - gone: "x"',
      `  ~ token: "plain" -> [redacted]  (${CONFIG}:3)`,
      `  + added: "two"  (${CONFIG}:2)`,
      "",
    ]);
    expect(p.auditRecords()).toEqual([]);
  });

  test.concurrent("keeps the last good config, and watches the files of a rejected one", async () => {
    const p = project("n: 1");
    const w = await watching(p);
    p.write({ [CONFIG]: "$include: later.yaml" });
    expect((await w.event("rejected")).errors[0]).toMatchObject({ code: "config_include", source: CONFIG });
    p.write({ ".obsidian/later.yaml": "n: 1" });
    await w.event("recovered");
    p.write({ ".obsidian/later.yaml": "n: 2" });
    expect(await w.sees("n", 2)).toMatchObject({ before: 1, layer: "project", source: ".obsidian/later.yaml" });
    expect(w.changes()).toHaveLength(1);
  });

  test.concurrent("sees a layer whose folder did not exist, and a folder swapped above a file", async () => {
    const p = project("n: ${file:live/deep/n}", { "live/deep/n": "1", "next/deep/n": "2" });
    const w = await watching(p);
    p.write({ "user:config.toml": "theme = 'dark'" });
    await w.sees("theme", "dark");
    renameSync(p.path("live"), p.path("old"));
    renameSync(p.path("next"), p.path("live"));
    await w.sees("n", "2");
  });

  test.concurrent("outlives a loop of links", async () => {
    const p = project("n: ${file:n}", { n: "1" });
    const w = await watching(p);
    rmSync(p.path("n"));
    symlinkSync("n", p.path("n"));
    await w.event("rejected");
    rmSync(p.path("n"));
    p.write({ n: "2" });
    await w.sees("n", "2");
  });

  test.concurrent("holds an edit to the schema, unless validateBeforeApply is off", async () => {
    const schema = { ".obsidian/schema.json": '{"properties": {"n": {"maximum": 5}}}' };
    const [strict, lax] = [project("n: 1", schema), project("n: 1\nhotReload: { validateBeforeApply: false }", schema)];
    const [checked, unchecked] = await Promise.all([watching(strict), watching(lax)]);
    for (const p of [strict, lax]) p.write({ [CONFIG]: p.read(CONFIG).replace("n: 1", "n: 9") });
    expect((await checked.event("rejected")).errors[0].key).toBe("n");
    await unchecked.sees("n", 9);
  });

  test.concurrent("says that a control key needs a restart", async () => {
    const p = project("n: 1");
    const w = await watching(p);
    p.write({ [CONFIG]: "n: 2\nsecrets: { routing: { fallback: env } }" });
    await w.sees("n", 2);
    await until(() => w.output().stderr.includes("the change to secrets needs a restart"));
    expect(w.changes()).toHaveLength(1);
  });

  test.concurrent("refuses a misspelt setting", async () => {
    const { status, stderr } = await project("hotReload: { debounce_ms: 5 }").obs("config watch");
    expect([status, stderr]).toEqual([1, expect.stringContaining("debounceMs")]);
  });

  test.concurrent.if(process.platform === "linux")("holds no more descriptors as its folders come and go", async () => {
    const p = project("hotReload: { debounceMs: 0 }");
    const w = await watching(p);
    const counts: number[] = [];
    for (let n = 0; n < 30; n++) {
      mkdirSync(p.path(`d${n}`));
      p.write({ [`d${n}/n`]: `${n}`, draft: `hotReload: { debounceMs: 0 }\nn: \${file:d${n}/n}` });
      renameSync(p.path("draft"), p.path(CONFIG));
      await w.sees("n", `${n}`);
      counts.push(readdirSync(`/proc/${w.child.pid}/fd`).length);
    }
    expect(Math.min(...counts.slice(-5))).toBeLessThanOrEqual(Math.max(...counts.slice(0, 5)));
  });
});

describeWith(["node22"], "config watch under Node 22", () => {
  survivesEveryKindOfEdit(() => [tool("node22"), "--experimental-strip-types", join(REPOSITORY, "src", "main.ts")]);
});

describeWith(["deno"], "config watch under Deno", () => {
  survivesEveryKindOfEdit(() => [tool("deno"), "run", "-A", "--no-lock", join(REPOSITORY, "src", "main.ts")]);
});
