import { expect, test } from "bun:test";
import { existsSync } from "node:fs";
import { OpenTasks } from "../../src/server/governance/open-tasks.ts";
import { startBroker } from "../support/broker.ts";
import { type Files, type Project, project, until } from "../support/project.ts";
import { addNotifications, INBOX, runSql, withSample } from "./inbox-support.ts";
import { emit, follow } from "./stream-support.ts";

const config = (governance: string, more = "") =>
  `agents: { ada: { secrets: { allowed_paths: ['app/*'] } }, bob: {} }\ngovernance: { ${governance} }\n${more}`;
const governed = (governance: string, files?: Files, more?: string) => project(config(governance, more), files);

async function running(app: Project) {
  const broker = await startBroker(app);
  const [token, ada] = await Promise.all([broker.token("admin"), broker.token("ada")]);
  const get = async (path: string) => (await broker.request("GET", path, { token })).body;
  const log = async () => (await get("/v1/governance?limit=200")).entries.reverse() as any[];
  return {
    ...{ broker, token, ada, log, [Symbol.asyncDispose]: broker[Symbol.asyncDispose] },
    stream: await follow(broker, token),
    env: { OBSIDIAN_BROKER: broker.address, OBSIDIAN_TOKEN: ada },
    inbox: async () => (await get(`${INBOX}?sort=oldest&limit=200`)).notifications as any[],
    emit: (event: string, payload: unknown, as = ada) => emit(broker, as, event, payload),
    /** The log, once it has this many entries and all are routed. */
    routed: (count: number) =>
      until(async () => {
        const entries = await log();
        return entries.length >= count && entries.every(({ routing }) => routing !== "pending") ? entries : undefined;
      }, `${count} routed entries`),
  };
}

test.each([
  ["review: { hook: a, sample_rate: 30 }", "governance.review.sample_rate"],
  ["review: { sample_rate: 1 }", "hook"],
  ["intervention: { after_minutes: 0 }", "governance.intervention.after_minutes"],
  ["budget: { token: 5 }", "governance.budget.token"],
])("refuses %s", async (governance, key) => {
  const { status, stderr } = await governed(governance).obs("config validate");
  expect(status).not.toBe(0);
  expect(stderr).toContain(key);
});

const REVIEWER = { ".obsidian/hooks/reviewer": "#!/bin/sh\necho 'Looked at:'; cat" };

test("no report repeats a secret that the broker gave out", async () => {
  const app = governed("review: { hook: reviewer, sample_rate: 1 }", REVIEWER);
  await app.setSecrets({ "app/key": "value-of-the-key" });
  await using it = await running(app);
  const value = (await app.ok("secrets get app/key", { env: it.env })).trim();
  await it.emit("task:complete:after", { task: { id: "t1", title: `use ${value}`, notes: btoa(value) } });
  const [entry] = await it.routed(1);
  expect(entry.title).toBe("Review of use [redacted]");
  expect(entry.content).toContain('"notes":"[redacted]');
  expect(JSON.stringify([entry, await it.stream.next("governance:review")])).not.toContain(value);
});

test("a task is reviewed once, and the rate follows a reload", async () => {
  const app = governed("review: { hook: reviewer, sample_rate: 1 }", {
    ...REVIEWER,
    ".obsidian/extensions/seen.js": `export const register = (hooks) =>
      hooks.on("governance:review:after", ({ taskId }) => hooks.emit("app:seen", { taskId }));`,
  });
  await using it = await running(app);
  await it.emit("task:complete:after", { task: { id: "t1", title: "the import" } });
  await app.ok("run -- true", { env: it.env });
  const entries = await it.routed(2);
  expect(entries).toMatchObject([
    { category: "review", sender: "ada", title: "Review of the import", routing: "skipped" },
    { sender: "ada", title: "Review of true" },
  ]);
  const { data } = await it.stream.next("governance:review");
  expect(data).toMatchObject({ taskId: "t1", reviewer: "reviewer", report: entries[0].content });
  expect((await it.stream.next("app:seen")).data.payload).toEqual({ taskId: "t1" });

  app.write({ ".obsidian/config.yaml": config("review: { hook: reviewer, sample_rate: 0 }") });
  await it.stream.next("config:reloaded");
  await it.emit("task:completed", { taskId: "unsampled" });
  app.write({ ".obsidian/config.yaml": config("review: { hook: reviewer, sample_rate: 1 }") });
  await until(() => it.stream.named("config:reloaded").length === 2);
  await it.emit("task:completed", { taskId: "last" });
  expect((await it.routed(3)).slice(2)).toMatchObject([{ title: "Review of last" }]);
  expect(await it.inbox()).toEqual([]);
});

test("a task that does not end is reported once, even if the hook fails, and only its agent can end it", async () => {
  const app = governed("", { ".obsidian/hooks/medic": `#!/bin/sh\ngrep -q slow && echo '{"report":"Restart it."}'` });
  await using it = await running(app);
  for (const id of ["done", "slow", "worse"]) await it.emit("task:execute:after", { task: { id } });
  await it.emit("task:failed", { taskId: "done" });
  await it.emit("task:failed", { taskId: "slow" }, await it.broker.token("bob"));
  app.write({ ".obsidian/config.yaml": config("intervention: { after_minutes: 0.0001, hook: medic }") });
  await it.routed(2);
  const inbox = await it.inbox();
  expect(inbox.map(({ title }) => title)).toEqual(["slow is stuck", "worse is stuck"]);
  expect(inbox[0].content).toEndWith("\n\nRestart it.");
  expect(inbox[1].content).toEndWith("it exited with status 1.");
  const { data } = await it.stream.next("governance:intervention");
  expect(data).toMatchObject({ taskId: "slow", agentName: "ada", interventionAgent: "medic", report: "Restart it." });
});

test("a budget alerts once for each agent and day, counting across kill -9", async () => {
  const app = governed("budget: { tokens: 100 }");
  for (const [amounts, alerts] of [
    [[60, -50, "many", 40], 0],
    [[1, 500], 1],
    [[500], 1],
  ] as const) {
    const it = await running(app);
    for (const tokens of amounts) await it.emit("ai:token:recorded", { tokens });
    expect(await it.routed(alerts)).toHaveLength(alerts);
    await it.broker.stop("SIGKILL");
  }
  runSql(app, "UPDATE budgets SET day = '2999-01-01'");
  await using it = await running(app);
  await it.emit("ai:token:recorded", { tokens: 101 });
  await it.emit("ai:token:recorded", { agentName: "bob", tokens: 102 }, it.token);
  await it.routed(3);
  const said = (await it.inbox()).map(({ content }) => content.split(" on ")[0]);
  expect(said).toEqual(["`ada` has used 101 tokens", "`ada` has used 101 tokens", "`bob` has used 102 tokens"]);
  const { data } = await it.stream.next("governance:budget:alert");
  expect(data).toEqual({ agentName: "ada", tokens: 101, threshold: 100 });
});

test("the reader decides, a failed one falls back, and a crash loses nothing that waits for it", async () => {
  const app = governed("budget: { tokens: 0 }, notification_reader: reader", {
    ".obsidian/hooks/reader": `#!/bin/sh
case $(cat) in
  *quiet*) echo SKIP ;;
  *broken*) echo SKIP; exit 1 ;;
  *vague*) echo perhaps ;;
  *) [ -e asked ] || { touch asked; sleep 30; }; echo notify ;;
esac`,
  });
  const first = await running(app);
  for (const agentName of ["quiet", "broken", "vague", "late"]) {
    await first.emit("ai:token:recorded", { agentName, tokens: 1 }, first.token);
  }
  await until(() => existsSync(app.path("asked")));
  await first.broker.stop("SIGKILL");
  expect(first.broker.output().stderr).toContain("the notification reader reader exited with status 1");
  runSql(app, "INSERT INTO budgets VALUES ('2020-01-01', 'ada', 1, 0)");
  await using it = await running(app);
  await it.routed(5);
  expect((await it.inbox()).map(({ sender }) => sender)).toEqual(["broken", "vague", "late", "obs"]);
});

test("denials reach the inbox, but cannot fill it", async () => {
  const app = governed("");
  addNotifications(app, [{ sender: "bob" }, ...Array(200).fill({ sender: "ada", category: "access_denied" })]);
  await using it = await running(app);
  const references = ["a", "a", ...Array.from({ length: 30 }, (_, index) => `b${index}`)];
  for (const name of references) await it.broker.request("GET", `/v1/secrets?path=other/${name}`, { token: it.ada });
  await until(() => it.stream.named("secret:denied").length === references.length);
  const titles = (await it.routed(11)).map(({ title }) => title);
  expect(titles).toHaveLength(11);
  expect([titles[0], titles[1], titles[10]]).toEqual([
    "ada was refused other/a",
    "ada was refused other/b0",
    "ada keeps being refused",
  ]);
  expect((await it.broker.request("GET", `${INBOX}/unread-count`, { token: it.token })).body.count).toBe(201);
  expect((await it.inbox())[0].sender).toBe("bob");
});

test("due rotations and disabled handlers reach the inbox", async () => {
  const hooks = "hooks: { failure_threshold: 1, handlers: [{ event: 'app:boom', run: 'exit 1' }] }";
  const rotation = "secrets: { rotation: { policies: { app: { interval_days: 1, notify_before_days: 7 } } } }";
  const app = governed("", {}, `${hooks}\n${rotation}`);
  await app.setSecrets({ "app/key": "value-of-the-key" });
  await using it = await running(app);
  await it.routed(1);
  await it.emit("secret:rotation-due", { key: "app/key", state: "due_soon" }, it.token);
  await it.emit("app:boom", {});
  await it.routed(2);
  expect(await it.inbox()).toMatchObject([
    { category: "rotation_due", title: "app/key will soon be due for rotation" },
    { category: "plugin_disabled" },
  ]);
});

test("the janitor removes expired tokens and old state, but nothing unread", async () => {
  const app = withSample(governed(""));
  await app.ok("serve token --agent bob --ttl 1s");
  const minted = Date.now();
  await until(() => Date.now() > minted + 1000);
  await using it = await running(app);
  const pass = await until(async () => (await it.log()).find(({ routing }) => routing === "skipped"));
  expect(pass).toMatchObject({ category: "janitor", title: "The janitor removed 7 items" });
  expect(pass.content).toContain("| Expired tokens | 1 |");
  expect((await it.inbox()).map(({ id }) => id)).toEqual([2, 3, 4]);
});

test("one agent's open tasks are bounded, and crowd out nobody's", () => {
  const tasks = new OpenTasks();
  const start = (agent: string, id: number) => tasks.start({ id: String(id), title: "a task", agent }, agent);
  expect(Array.from({ length: 5000 }, (_, id) => start("ada", id)).filter(Boolean)).toHaveLength(1000);
  expect(start("bob", 1)).toBe(true);
});
