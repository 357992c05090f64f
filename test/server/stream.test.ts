import { afterAll, beforeAll, expect, test } from "bun:test";
import { once } from "node:events";
import { connect } from "node:net";
import { Hub } from "../../src/server/stream/hub.ts";
import { startBroker, type TestBroker } from "../support/broker.ts";
import { project, until } from "../support/project.ts";
import { emit, follow } from "./stream-support.ts";

const AGENTS = "agents: { ada: { secrets: { allowed_paths: ['app/*'] } }, bob: {} }";
const app = project(AGENTS, {
  ".obsidian/extensions/relay.js": `
    export function register(hooks) {
      hooks.on("app:list", () => hooks.emit("system:sse:broadcast", { type: "handlers", data: hooks.listAll() }));
    }`,
});
let broker: TestBroker;
let admin: string;
let ada: string;
const broadcast = (type: string, data: unknown, agent?: string) =>
  emit(broker, admin, "system:sse:broadcast", { type, data, agent });

beforeAll(async () => {
  await app.setSecrets({ "app/key": "value-of-the-key" });
  broker = await startBroker(app);
  [admin, ada] = [await broker.token("admin"), await broker.token("ada")];
});
afterAll(() => broker.stop());

test("an extension broadcasts through the bridge, which it can list at priority 10", async () => {
  const stream = await follow(broker, admin);
  await emit(broker, admin, "app:list");
  const { data } = await stream.next("handlers");
  expect(data).toContainEqual({ hook: "system:sse:broadcast", label: "sse-bridge", priority: 10 });
  expect(stream.events.map(({ event }) => event)).toEqual(["app:list", "handlers"]);
  stream.close();
});

test("an agent sees only its own events, and nobody sees a value", async () => {
  const [all, own] = [await follow(broker, admin), await follow(broker, ada)];
  await emit(broker, await broker.token("bob"), "app:note");
  await broadcast("for-admins", { agentName: "ada" });
  for (const token of [admin, ada]) {
    await app.ok("secrets get app/key", { env: { OBSIDIAN_BROKER: broker.address, OBSIDIAN_TOKEN: token } });
  }
  await broadcast("end", {}, "ada");
  await Promise.all([all.next("end"), own.next("end")]);
  expect(own.events.map(({ event }) => event)).toEqual(["secret:accessed", "end"]);
  expect(own.events[0]!.data.payload).toMatchObject({ key: "app/key", accessor: "ada" });
  expect(all.events.map(({ event }) => event).join()).toBe("app:note,for-admins,secret:accessed,secret:accessed,end");
  expect(JSON.stringify(all.events)).not.toContain("value-of-the-key");
  for (const stream of [all, own]) stream.close();
});

test("no line break or reserved name forges an event", async () => {
  const stream = await follow(broker, admin);
  await broadcast("a\n\nevent: forged\rdata: 1", "b\n\nevent: forged\r\ndata: 2\n\n");
  await emit(broker, ada, "stream:missed");
  await broadcast("end", 1);
  await stream.next("end");
  expect(stream.events.map(({ event, data }) => [event, data])).toEqual([
    ["a\\n\\nevent: forged\\x0ddata: 1", "b\n\nevent: forged\r\ndata: 2\n\n"],
    ["end", 1],
  ]);
  stream.close();
});

test("Last-Event-ID resumes with nothing lost or repeated, under the reader's filter", async () => {
  const first = await follow(broker, admin);
  await broadcast("app:n", 1);
  await first.next("app:n");
  first.close();
  for (const name of ["app:n", "app:noise", "other"]) await broadcast(name, 2);
  const second = await follow(broker, admin, "?only=app:*&except=app:noise", { "last-event-id": first.lastId });
  await broadcast("app:end", 3);
  await second.next("app:end");
  expect(second.events.map(({ data }) => data)).toEqual([2, 3]);
  second.close();
});

test("a reader that stops reading is dropped, and learns on return that it missed events", async () => {
  const quick = await follow(broker, admin);
  const start = quick.lastId;
  const { hostname, port, host } = new URL(broker.address);
  const slow = connect(Number(port), hostname).on("error", () => {});
  slow.write(`GET /v1/events HTTP/1.1\r\nHost: ${host}\r\nAuthorization: Bearer ${admin}\r\n\r\n`);
  await once(slow, "data");
  slow.pause();
  // More than the kernel's buffers hold.
  const [count, data] = [300, "x".repeat(60_000)];
  for (let sent = 0; sent < count; sent++) await broadcast("bulk", data);
  await until(() => quick.named("bulk").length === count);
  let received = 0;
  slow.on("data", (chunk) => (received += chunk.length)).resume();
  await until(() => slow.destroyed, "the slow reader's end");
  expect(received).toBeLessThan(count * data.length);
  const back = await follow(broker, admin, "", { "last-event-id": start });
  expect(back.events[0]).toMatchObject({ event: "stream:missed", data: { reason: "overflow" } });
  for (const stream of [quick, back]) stream.close();
});

test("a stream needs a token, and ends when that is revoked", async () => {
  expect((await broker.request("GET", "/v1/events")).status).toBe(401);
  const token = await broker.token("bob");
  const stream = await follow(broker, token);
  await app.ok(["serve", "token", "revoke", token.split("_")[1]!]);
  await until(() => stream.ended);
});

test("after a restart, a reader is told that it missed events and gets the new ones", async () => {
  const before = await follow(broker, admin);
  await broker.stop();
  await until(() => before.ended);
  broker = await startBroker(app);
  await broadcast("early", 1);
  const after = await follow(broker, admin, `?lastEventId=${before.lastId}`);
  expect(after.events[0]).toMatchObject({ event: "stream:missed", data: { reason: "restart" } });
  await after.next("early");
  after.close();
});

test("readers share one batch, a heartbeat carries the ID, and reads do not push rarer events out", () => {
  const hub = new Hub();
  const join = (except: string[] = [], lastId?: string) => {
    const writes: any[] = [];
    const reader: any = { writableLength: 0, write: (bytes: unknown) => writes.push(bytes) };
    hub.join(reader, { agent: undefined, only: [], except }, lastId);
    return writes;
  };
  const [one, two] = [join(), join()];
  const start = /id: (.*)/.exec(one[0])![1];
  for (const name of ["rare", "rare"]) hub.publish(name, {});
  hub.heartbeat();
  expect(one).toHaveLength(3);
  expect(one[1]).toBe(two[1]);
  expect(String(one[2])).toMatch(/^: heartbeat\nid: \w+-2\n\n$/);
  for (let count = 0; count < 1000; count++) hub.publish("secret:accessed", "x".repeat(1000));
  expect(join(["secret:accessed"], start)[0].match(/^event: .*/gm)).toEqual(["event: rare", "event: rare"]);
  expect(join([], start)[0]).toContain("event: stream:missed");
});
