import { expect, test } from "bun:test";
import { copyFileSync, cpSync, existsSync, linkSync } from "node:fs";
import { join } from "node:path";
import { OBS, Project, REPOSITORY, until } from "../support/project.ts";

const GATE = ".obsidian/plugins/test-gate/index.ts";

function example(name: string) {
  const p = new Project({});
  cpSync(join(REPOSITORY, "fixtures", name), p.root, { recursive: true });
  return p;
}

function deployment(failed: number) {
  const data = JSON.stringify({ version: "1.4.0", testResults: { passed: 42 - failed, failed } });
  return ["deploy", "-e", "production", "--data", data, "--", "./ship.sh"];
}

function isRunning(pid: number) {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

test("with only the executable, a gate blocks failing tests and an endless plugin is killed", async () => {
  const p = example("deploy-gate");
  const alone = join(p.base, "obs");
  try {
    linkSync(OBS, alone);
  } catch {
    copyFileSync(OBS, alone);
  }
  p.write({
    ".obsidian/plugins/spinner/obsidian-plugin.json": JSON.stringify({
      hooks: [{ event: "deploy:started", handler: "spin", priority: 1, sync: true, timeout_ms: 1000 }],
    }),
    ".obsidian/plugins/spinner/index.ts": `
      import { writeFileSync } from "node:fs";
      writeFileSync(${JSON.stringify(p.path("pid"))}, String(process.pid));
      export function spin(): never { for (;;); }
    `,
  });
  const deploy = async (failed: number) => {
    const result = await p.start([alone, ...deployment(failed)], { env: { PATH: join(p.base, "nothing") } }).done;
    expect(result.stderr).toMatch(/spinner.*1000 ms/);
    await until(() => !isRunning(Number(p.read("pid"))));
    return result;
  };
  const blocked = await deploy(2);
  expect([blocked.status, blocked.stdout, existsSync(p.path(".obsidian/instance.yaml"))]).toEqual([125, "", false]);
  expect(blocked.stderr).toMatch(/test-gate.*2 of 42 tests failed/);
  expect(await deploy(0)).toMatchObject({ status: 0, stdout: "shipping 1.4.0\n" });
});

test.each([
  ["cannot load", "export function ("],
  ["throws", "export function requirePassingTests() { throw new Error('broken'); }"],
])("a deploy gate that %s ships nothing", async (_, source) => {
  const p = example("deploy-gate");
  p.write({ [GATE]: source });
  expect(await p.obs(deployment(0))).toMatchObject({
    status: 125,
    stdout: "",
    stderr: expect.stringContaining("test-gate"),
  });
});

test("the audit extension logs each task", async () => {
  const p = example("audit-extension");
  expect(await p.ok("run -- printenv GREETING")).toBe("hello\n");
  await p.obs("run -- false");
  expect(
    p
      .read("tasks.jsonl")
      .trim()
      .split("\n")
      .map((line) => JSON.parse(line)),
  ).toMatchObject([
    { title: "printenv", status: "completed" },
    { title: "false", status: "failed", error: "the command exited with 1" },
  ]);
});

test("the guard refuses a tool that is not on the agent's list", async () => {
  const { stdout, stderr } = await example("tool-guard").shell("obs run --agent reviewer -- ./agent.sh");
  expect(stdout).toBe("read_file: allowed\nshell_exec: refused\n");
  expect(stderr).toContain("reviewer may not use shell_exec");
});
