import { describe, expect, test } from "bun:test";
import { existsSync, rmSync } from "node:fs";
import { recording } from "../support/events.ts";
import { OBS, project, until } from "../support/project.ts";

const SECRET = "s3cr3t-of-the-test";
const USES_SECRET = 'run: { env: { TOKEN: "${secret:token}" } }';

describe("obs run", () => {
  test("raises its events in order, with no secret in any", async () => {
    const { p, log, names, payloads } = recording(USES_SECRET);
    await p.setSecrets({ token: SECRET });
    rmSync(p.path("../events.jsonl"), { force: true });
    await p.ok(["run", "--", "sh", "-c", `test "$TOKEN" = ${SECRET}`]);
    // A pattern gates a `:before` event, and so may hear it ahead of those that are queued.
    expect(names().filter((name) => name !== "task:execute:before")).toEqual([
      ...["system:startup", "config:validated", "task:created", "secret:accessed"],
      ...["task:execute:after", "task:completed", "system:shutdown"],
    ]);
    const [{ task }] = payloads("task:execute:before");
    expect(task).toMatchObject({ title: "sh", assigned_to: null, environment: "development" });
    expect(payloads("task:completed")).toEqual([
      { taskId: task.id, result: { status: 0 }, duration: expect.any(Number) },
    ]);
    expect(payloads("config:validated")[0].config.run.env.TOKEN).toBe("[redacted]");
    expect(log()).not.toContain(SECRET);
  });

  test.each([[[]], [["--watch"]]])("a veto comes before any secret is fetched %j", async (flags) => {
    const handlers = [{ event: "task:execute:before", run: "echo frozen >&2; exit 1" }];
    const { p, payloads } = recording(USES_SECRET, { event: "task:failed", handlers });
    const { status, stderr } = await p.obs(["run", ...flags, "--", "touch", "ran"]);
    expect([status, existsSync(p.path("ran"))]).toEqual([125, false]);
    expect(stderr).toContain("frozen");
    expect(p.auditRecords().filter(({ path }) => path === "token")).toEqual([]);
    expect(payloads("task:failed")).toMatchObject([{ error: { code: "vetoed" }, attempts: 0 }]);
  });

  test("a failure has both of its names, and a signal is passed on after the handlers", async () => {
    const { p, names, payloads } = recording("", { event: "task:*:after" });
    expect((await p.obs(["run", "--", "sh", "-c", "kill -TERM $$"])).signal).toBe("SIGTERM");
    expect(names()).toEqual(["task:create:after", "task:execute:after", "task:interrupt:after", "task:fail:after"]);
    expect(payloads("task:fail:after")).toMatchObject([{ task: { status: "failed" }, error: { signal: "SIGTERM" } }]);
  });

  test("an agent's events come from the agent", async () => {
    const { p, events, names, payloads } = recording("agents: { bot: { role: tester } }", { event: "agent:*" });
    expect((await p.obs("run --agent bot -- false")).status).toBe(1);
    const steps = ["claimed", "spawned", "status:changed", "failed", "status:changed", "recycled"];
    expect(names()).toEqual(steps.map((step) => `agent:${step}`));
    expect(payloads("agent:spawned")).toMatchObject([{ agentId: "bot", role: "tester" }]);
    expect(new Set(events().map(({ source }) => source))).toEqual(new Set(["bot"]));
  });

  test.each([
    ["task:execute:before", true],
    ["deploy:*", true],
    ["task:completed", false],
  ])("with a handler of %s, obs becomes the command: %p", async (event, replaced) => {
    const { child, done } = recording("", { event }).p.start([OBS, "run", "--", "sh", "-c", "echo $$"]);
    expect(Number((await done).stdout) === child.pid).toBe(replaced);
  });

  test("a handler that is no gate runs beside the command", async () => {
    const run = "until test -e ran; do sleep 0.02; done; touch seen";
    const p = project(`hooks: { default_timeout_ms: 20000, handlers: [{ event: "task:created", run: "${run}" }] }`);
    await p.ok("run -- touch ran");
    expect(existsSync(p.path("seen"))).toBe(true);
  });
});

describe("while watching", () => {
  test("reloads raise their changes, redacted, and the changes of health", async () => {
    const layer = ".obsidian/env/_default.yaml";
    const { p, names, payloads } = recording("", { files: { [layer]: "port: 1" } });
    const { child, done, output } = p.start([OBS, "config", "watch"]);
    try {
      await until(() => output().stderr.includes("watching"));
      p.write({ [layer]: "port: [" });
      await until(() => payloads("system:health-changed").length === 1);
      p.write({ [layer]: 'port: 2\nkey: "${secret:key}"' });
      await until(() => payloads("system:health-changed").length === 2);
    } finally {
      child.kill();
      await done;
    }
    expect(payloads("system:health-changed").map(({ current }) => current)).toEqual(["degraded", "healthy"]);
    expect(payloads("config:changed")).toEqual([
      { key: "port", oldValue: 1, newValue: 2 },
      { key: "key", newValue: "[redacted]" },
    ]);
    expect(payloads("config:reloaded")).toEqual([{ changedKeys: ["port", "key"], source: layer }]);
    expect(names(/config:validated/)).toHaveLength(2);
  });

  test.each([
    ["in a repository", "git init -q", "build"],
    ["outside one", "true", "node_modules"],
  ])("files raise events %s, unless ignored", async (_, setUp, ignored) => {
    const { p, events, payloads } = recording("", {
      event: "file:*",
      files: { ".gitignore": "build\n", "old.txt": "1" },
    });
    await p.shell(setUp);
    const { child, done, output } = p.start([OBS, "run", "--watch", "--", "sh", "-c", "echo up; exec sleep 60"]);
    try {
      await until(() => output().stdout.includes("up"));
      p.write({ [`${ignored}/out.js`]: "x", "src/new file.ts": "12", "old.txt": "123" });
      await until(() => payloads("file:created").length > 0 && payloads("file:modified").length > 0);
      rmSync(p.path("src"), { recursive: true });
      await until(() => payloads("file:deleted").length > 0);
    } finally {
      child.kill();
      await done;
    }
    expect(new Set(events().map(({ payload }) => payload.path))).toEqual(new Set(["old.txt", "src/new file.ts"]));
    expect(payloads("file:modified").findLast(({ path }) => path === "old.txt").diff.sizeAfter).toBe(3);
  });
});
