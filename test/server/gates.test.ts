import { expect, test } from "bun:test";
import { existsSync } from "node:fs";
import { plugin } from "../hooks/host-support.ts";
import { startBroker, type TestBroker } from "../support/broker.ts";
import { project, until } from "../support/project.ts";

const AGENTS = "agents: { bot: { run: {} }, other: {} }";
const REFUSED = { cancelled: true, reason: "no" };
const asking =
  (broker: TestBroker, token: string) =>
  async (event: string, payload: unknown = {}) =>
    (await broker.request("POST", "/v1/events", { token, body: { event, payload } })).body;

const guard = (manifest = {}) =>
  plugin(
    "guard",
    `
    import { existsSync, writeFileSync } from "node:fs";
    const arm = () => writeFileSync("armed", "");
    export function activate({ hooks }) {
      if (existsSync("broken")) throw new Error("broken");
      const asked = Promise.withResolvers();
      hooks.on("tool:before", async () => {
        asked.resolve();
        await new Promise((resolve) => setTimeout(resolve, 1));
        return { cancel: true, reason: "no" };
      }, { timeout_ms: 1000 });
      hooks.on("spin:meanwhile", async () => {
        if (existsSync("armed")) return;
        arm();
        await asked.promise;
        for (;;);
      }, { timeout_ms: 30000 });
      hooks.on("spin:afterwards", () => void setTimeout(() => { arm(); for (;;); }, 20));
      hooks.on("wordy:before", () => ({ cancel: true, reason: "no".repeat(5e6) }));
      hooks.on("exit:before", () => process.exit());
    }`,
    manifest,
  );

test.each(["spin:meanwhile", "spin:afterwards"])(
  "a gate still vetoes while %s holds its plugin's thread",
  async (event) => {
    const p = project(AGENTS, guard());
    await using broker = await startBroker(p);
    const ask = asking(broker, await broker.token("bot"));
    await ask(event);
    await until(() => existsSync(p.path("armed")));
    expect(await ask("tool:before")).toMatchObject(REFUSED);
  },
);

test("a gate that cannot be asked vetoes: the event is too large for it, or its required plugin is gone", async () => {
  const p = project(AGENTS, guard({ required: true }));
  await using broker = await startBroker(p);
  const ask = asking(broker, await broker.token("bot"));
  const deepest = JSON.parse(`${"[".repeat(100)}${"]".repeat(100)}`);
  expect(await ask("tool:before", deepest)).toMatchObject(REFUSED);
  const { cancelled, reason } = await ask("tool:before", "x".repeat(8 * 1024 * 1024 - 50));
  expect([cancelled, reason]).toEqual([true, expect.stringContaining("8 MiB")]);
  p.write({ broken: "" });
  await ask("exit:before");
  expect(await ask("tool:before")).toMatchObject({ cancelled: true, reason: expect.stringContaining("broken") });
});

test("a veto too large for the channel is still a veto", async () => {
  const { status, stdout } = await project("", guard()).obs("hooks emit wordy:before --json");
  expect([status, JSON.parse(stdout).reason]).toEqual([4, "no".repeat(2000)]);
});

test("obs env meets every gate that obs run does", async () => {
  for (const event of ["task:create:after", "task:assigned"]) {
    const p = project(`${AGENTS}\nhooks: { handlers: [{ event: "${event}", sync: true, run: exit 1 }] }`);
    await using broker = await startBroker(p);
    expect((await broker.request("POST", "/v1/env", { token: await broker.token("bot"), body: {} })).status).toBe(409);
  }
});

test("an agent has 4 events at its gates and 512 requests open at most, which holds up no other", async () => {
  const run = "echo >> entered; until [ -e go ]; do sleep 0.05; done";
  const handlers = [
    { event: "slow:before", run, timeout_ms: 30000 },
    { event: "quick:before", run: "echo no >&2; exit 1" },
  ];
  const p = project(`${AGENTS}\nhooks: ${JSON.stringify({ handlers })}`, { entered: "" });
  const broker = await startBroker(p);
  try {
    const [bot, other] = [await broker.token("bot"), await broker.token("other")];
    const seen = await broker.open("GET", "/v1/events?only=slow:before", { token: await broker.token("admin") });
    let heard = "";
    seen.on("data", (chunk) => (heard += chunk));
    const request = { method: "POST", headers: { authorization: `Bearer ${bot}` }, body: '{"event":"slow:before"}' };
    for (let sent = 0; sent < 512; sent += 128) {
      const batch = new AbortController();
      for (let each = 0; each < 128; each++)
        fetch(`${broker.address}/v1/events`, { ...request, signal: batch.signal }).catch(() => {});
      await until(() => heard.split("event: slow:before").length > sent + 128);
      batch.abort();
    }
    await until(() => p.read("entered").length >= 4);
    expect(await asking(broker, other)("quick:before")).toMatchObject(REFUSED);
    // Hanging up has made no room, since the work goes on.
    const refused = await broker.request("GET", "/v1/caller", { token: bot });
    expect([refused.status, refused.headers["retry-after"]]).toEqual([429, "1"]);
    expect(p.read("entered").length).toBe(4);
  } finally {
    await broker.stop("SIGKILL");
  }
});
