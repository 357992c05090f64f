import { afterAll, beforeAll, describe, expect, test } from "bun:test";
import { readFileSync, statSync, writeFileSync } from "node:fs";
import { databasePath } from "../../src/server/inbox/database.ts";
import { startBroker, type TestBroker } from "../support/broker.ts";
import { project } from "../support/project.ts";
import { addNotifications, folderOf, INBOX, runSql, withSample } from "./inbox-support.ts";
import { emit, follow } from "./stream-support.ts";

const CONFIG = "agents: { worker: {} }\ngovernance: { budget: { tokens: 10 }, janitor: { keep_days: 100000 } }";
const idsIn = (page: any) => page.notifications.map(({ id }: any) => id);

describe("the sample of format 1", () => {
  const app = withSample(project(CONFIG));
  let broker: TestBroker;
  let token: string;
  const ask = (method: string, path: string, body?: unknown) => broker.request(method, INBOX + path, { token, body });
  beforeAll(async () => {
    broker = await startBroker(app);
    token = await broker.token("admin");
  });
  afterAll(() => broker.stop());

  test.each([
    ["search=&sort=&sender=&category=&from=&to=&before=&limit=&offset=", [4, 3, 2, 1]],
    ["sort=oldest", [1, 2, 3, 4]],
    ["sort=agent", [3, 2, 4, 1]],
    ["sort=agent&sender=worker,obs&offset=1&limit=1", [4]],
    ["sender=obs,analyst", [3, 2]],
    ["sender=obs&sender=worker&category=intervention&category=rotation_due", [2, 1]],
    ["from=2025-01-15&to=2025-01-15", [3, 2]],
    ["from=2025-01-16T09:30:00+01:00", [4]],
    ["before=3", [2, 1]],
    ["before=2025-01-15T00:00:00Z", [1]],
    ["limit=2&offset=1", [3, 2]],
    ["unread=false", [1]],
    ["search=%25", [1]],
    ["search=100%25", [1]],
    ["search=main_pw", [2]],
    [`search=${encodeURIComponent(`it's "over`)}`, [2]],
    [`search=${encodeURIComponent(`" OR "worker`)}`, []],
    [`search=${encodeURIComponent("' OR 1=1 --")}`, []],
    [`search=${encodeURIComponent("üBERSCH")}`, [3]],
    ["search=wor%00ker", []],
    ["search=database&sender=worker", [4]],
  ])("%s", async (query, ids) => {
    expect(idsIn((await ask("GET", `?${query}`)).body)).toEqual(ids);
  });

  test.each([
    "sort=up",
    "from=yesterday",
    "to=2025-02-30",
    "before=-1",
    "limit=0",
    "limit=201",
    "offset=1.5",
    "page=2",
  ])("%s is a 400 that names the field", async (query) => {
    const { status, body } = await ask("GET", `?${query}`);
    expect(status).toBe(400);
    expect(body.errors[0].message).toContain(query.split("=")[0]);
  });

  test("is for admins only", async () => {
    const agent = await broker.token("worker");
    for (const path of [INBOX, "/v1/governance"]) {
      expect((await broker.request("GET", path, { token: agent })).status).toBe(403);
    }
  });

  test("is read and deleted one at a time, by selection and all at once", async () => {
    expect((await ask("GET", "/filters")).body).toEqual({
      senders: ["analyst", "obs", "worker"],
      categories: ["access_denied", "budget_alert", "intervention", "rotation_due"],
    });
    expect((await ask("PUT", "/batch-read", { ids: ["2"] })).body.errors[0].message).toContain("ids");
    expect((await ask("PUT", "/batch-read", { ids: [] })).body).toEqual({ updated: 0 });
    expect((await ask("PUT", "/batch-read", { ids: [1, 2, 99] })).body).toEqual({ updated: 1 });
    expect((await ask("GET", "/unread-count")).body).toEqual({ count: 2 });
    expect((await ask("DELETE", "/delete-all-read")).body).toEqual({ deleted: 2 });
    expect((await ask("PUT", "/3/read")).body).toEqual({ updated: 1 });
    expect(idsIn(await app.json("inbox --unread --json"))).toEqual([4]);
    expect((await ask("DELETE", "/4")).body).toEqual({ deleted: 1 });
    expect([(await ask("GET", "/4")).status, (await ask("GET", "/four")).status]).toEqual([404, 400]);
    expect(idsIn((await ask("GET", "?search=database")).body)).toEqual([]);
    expect(idsIn((await ask("GET", "?before=4")).body)).toEqual([3]);
    addNotifications(app, [{ content: "long ".repeat(1000) }, ...Array(600).fill({ content: "common" })]);
    expect((await ask("GET", "?before=6&limit=1")).body.notifications[0]).toMatchObject({ id: 5, truncated: true });
    expect((await ask("GET", "/5")).body.content).toHaveLength(5000);
    const common = (await ask("GET", "?search=common")).body;
    expect([idsIn(common)[0], idsIn(common).length, common.hasMore]).toEqual([605, 20, true]);
    expect((await ask("DELETE", "/batch-delete", { ids: [3, 5] })).body).toEqual({ deleted: 2 });
    expect((await ask("PUT", "/read-all")).body).toEqual({ updated: 600 });
    expect((await ask("DELETE", "/delete-all")).body).toEqual({ deleted: 600 });
    const log = await broker.request("GET", "/v1/governance?sender=analyst", { token });
    expect(log.body.entries).toMatchObject([{ id: 3, createdAt: "2025-01-15T23:59:59.999Z", routing: "notified" }]);
  });
});

test("what was announced or acknowledged is there after kill -9, in a private file", async () => {
  const app = project(CONFIG);
  const broker = await startBroker(app);
  const token = await broker.token("admin");
  const stream = await follow(broker, token);
  await emit(broker, token, "ai:token:recorded", { agentName: "worker", tokens: 11 });
  const { data } = await stream.next("notification:created");
  await broker.request("PUT", `${INBOX}/${data.id}/read`, { token });
  await broker.stop("SIGKILL");
  for (const end of ["", "-wal"]) expect(statSync(databasePath(folderOf(app)) + end).mode & 0o777).toBe(0o600);
  expect((await app.json("inbox --json")).notifications).toEqual([{ ...data, read: true }]);
});

describe("obs inbox", () => {
  test("lists, filters, shows and marks, with no broker", async () => {
    const app = withSample(project(CONFIG));
    expect(await app.ok("inbox --sender worker --unread --mark-read")).toBe(
      "ID  STATE   TIME                  CATEGORY       SENDER  TITLE\n" +
        "4   unread  2025-01-16T08:30:00Z  access_denied  worker  worker was refused database/mainXpw\n",
    );
    expect(await app.ok("inbox 4")).toEndWith("from worker\n\nFirst line\n\nSecond line\n");
    expect(await app.json("inbox --mark-all-read --json")).toEqual({ updated: 2 });
    for (const [args, said] of [
      ["inbox --from soon", "--from must be a date"],
      ["inbox 9", "there is no notification 9"],
      ["inbox --mark-all-read --sender obs", "takes no ID and no filter"],
      ["inbox --agent worker", "may not use the inbox"],
    ] as const) {
      expect((await app.obs(args)).stderr).toContain(said);
    }
  });

  test("lets no control character reach the terminal", async () => {
    const app = project();
    const text = "a\x1b[2J\x9b0m\r\x07\x7fb";
    addNotifications(app, [{ sender: text, title: text, content: text }]);
    for (const args of ["inbox", "inbox 1", "inbox --json"]) expect(await app.ok(args)).not.toMatch(/[^\P{Cc}\n]/u);
    expect((await app.json("inbox 1 --json")).notifications[0].content).toBe(text);
  });

  test("refuses a newer or a damaged file, and leaves it as it is", async () => {
    const app = project();
    const path = databasePath(folderOf(app));
    runSql(app, "PRAGMA user_version = 2");
    expect((await app.obs("inbox")).stderr).toContain("error[inbox_unusable]: the inbox has format 2");
    writeFileSync(path, "not a database ".repeat(100));
    expect((await app.obs("serve --listen 127.0.0.1:0")).stderr).toContain("error[inbox_unusable]");
    expect(readFileSync(path, "utf8")).toBe("not a database ".repeat(100));
  });
});
