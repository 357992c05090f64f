import { afterAll, beforeAll, expect, test } from "bun:test";
import { startBroker, type TestBroker } from "../support/broker.ts";
import { type Project, project } from "../support/project.ts";

let p: Project;
let broker: TestBroker;
let bot: string;
const emit = (body: unknown, token = bot) => broker.request("POST", "/v1/events", { token, body });

beforeAll(async () => {
  p = project(`
    agents: { bot: {}, other: {} }
    hooks:
      handlers:
        - { event: "ai:tool:before", run: "cat > seen; echo not that tool >&2; exit 1" }
        - { event: "task:complete:after", run: "cat > seen", sync: true }
  `);
  broker = await startBroker(p);
  bot = await broker.token("bot");
});
afterAll(() => broker.stop());

test("gates see the token's agent as the source, and their veto comes back", async () => {
  const { body } = await emit(
    '{"event":"ai:tool:before","payload":{"agentName":"bot","args":{"agent":12345678901234567890}}}',
  );
  expect(body).toMatchObject({ cancelled: true, reason: "not that tool" });
  expect(JSON.parse(p.read("seen")).source).toBe("bot");
  expect(p.read("seen")).toContain("12345678901234567890");
});

test("an event fires under its twin name too", async () => {
  expect((await emit({ event: "task:completed", payload: { taskId: "7", assigned_to: "bot" } })).status).toBe(200);
  expect(JSON.parse(p.read("seen"))).toMatchObject({ source: "bot", payload: { task: { id: "7" } } });
});

const RESERVED = [
  "secret:denied",
  "config:changed",
  "plugin:disabled",
  "system:sse:broadcast",
  "governance:budget:alert",
];

test.each([...RESERVED, "notification:created", "Secret:denied", "ſecret:denied", "ｓｙｓｔｅｍ：ready"])(
  "an agent cannot emit %s, and the attempt is recorded",
  async (event) => {
    expect((await emit({ event })).status).toBe(403);
    expect(p.auditRecords().at(-1)).toMatchObject({ action: "emit", path: event, agent: "bot", result: "denied" });
  },
);

test.each([
  [{ source: "other" }, "source"],
  [{ source: "system" }, "source"],
  [{ payload: { agentId: "other" } }, "payload.agentId"],
  [{ payload: { agentName: "BOT" } }, "payload.agentName"],
  [{ payload: { agentName: "bot", AGENT_NAME: "other" } }, "payload.AGENT_NAME"],
  [{ payload: { agentId: ["other"] } }, "payload.agentId"],
  [{ payload: { source: "Other" } }, "payload.source"],
  [{ payload: { agent: { id: "bot", name: "other" } } }, "payload.agent.name"],
  [{ payload: { task: { id: "7", assigned_to: "other" } } }, "payload.task.assigned_to"],
  [{ payload: { task: { id: "7", agentId: "other" } } }, "payload.task.agentId"],
])("an agent cannot pose as another with %j", async (fields, key) => {
  const { status, body } = await emit({ event: "task:complete:after", ...fields });
  expect([status, body.errors[0].key]).toEqual([403, key]);
});

test("an admin may emit anything, for anyone", async () => {
  const admin = await broker.token("admin");
  expect((await emit({ event: "config:reloaded" }, admin)).status).toBe(200);
  await emit({ event: "ai:tool:before", source: "other", payload: { agentName: "other" } }, admin);
  expect(JSON.parse(p.read("seen")).source).toBe("other");
});
