import { expect, test } from "bun:test";
import { existsSync } from "node:fs";
import { project, until } from "../support/project.ts";
import { hosted, plugin, processesOf } from "./host-support.ts";

const activating = (body: string, manifest = {}, name = "one") =>
  plugin(
    name,
    `import fs from "node:fs";\nexport async function activate(api) { const { on, off, emit } = api.hooks; ${body} }`,
    manifest,
  );
const failure = (call: Promise<unknown>) =>
  call.then(
    () => expect.unreachable(),
    (error) => error,
  );

test("a host is reused, and its handlers keep their identity and order in the next one", async () => {
  const p = project(
    "",
    activating(`
    const gone = () => "back";
    on("pid", () => process.pid); on("gone", gone); on("spin", () => { for (;;); }); on("drop", () => off("gone", gone));
    on("add", () => on("late", () => "late"));`),
  );
  await using host = await hosted(p);
  const pid = await host.call("pid");
  await host.call("drop");
  const before = [...host.handlers];
  await host.call("add");
  expect([await host.call("late"), await host.call("pid")]).toEqual(["late", pid]);
  expect((await failure(host.call("spin", {}, 50))).code).toBe("handler_timeout");
  expect(await host.call("pid")).not.toBe(pid);
  expect(host.handlers.map((handler) => before.indexOf(handler))).toEqual([0, 1, 2, 3]);
  expect(host.logged).toEqual([expect.stringContaining("lost a handler for late")]);
});

const CROWDED = activating(`
  on("spin", () => { fs.writeFileSync("spinning", ""); for (;;); }, { timeout_ms: 1500 });
  on("exit", async () => { await null; process.exit(3); });
  on("wait", () => fs.existsSync("waiting") ? "done" : new Promise(() => fs.writeFileSync("waiting", "")));
  on("quick", () => "done");
  on("outer", async () => { await emit("spin"); return "done"; }, { timeout_ms: 1000 });`);

test.concurrent.each([
  ["spin", "handler_timeout"],
  ["exit", "handler_failed"],
])("a call in flight is not blamed for another's %s", async (event, code) => {
  const p = project("", CROWDED);
  await using host = await hosted(p);
  const waiting = host.call("wait");
  await until(() => existsSync(p.path("waiting")));
  expect((await failure(host.call(event))).code).toBe(code);
  expect(await waiting).toBe("done");
});

test.concurrent("a call that waits behind a busy loop is not blamed, though its own timeout is shorter", async () => {
  const p = project("", CROWDED);
  await using host = await hosted(p);
  const spinning = failure(host.call("spin"));
  await until(() => existsSync(p.path("spinning")));
  expect(await host.call("quick", {}, 1000)).toBe("done");
  expect((await spinning).code).toBe("handler_timeout");
});

test.concurrent("a handler whose event killed its own host finishes, and the event is not sent twice", async () => {
  await using host = await hosted(project("", CROWDED));
  expect(await host.call("outer")).toBe("done");
  expect([host.dispatched, host.logged]).toEqual([["spin"], ["handler_timeout"]]);
});

test("plugins register in order whichever loads first, and an activation can emit and list", async () => {
  const p = project("", {
    ...activating(
      `while (!fs.existsSync("b")) await new Promise((r) => setTimeout(r, 5)); on("ask", () => {}, { label: "a" });`,
      {},
      "a",
    ),
    ...activating(
      `
      on("ask", () => ({ cancel: true, reason: "no" }), { label: "b", priority: 7 });
      fs.writeFileSync("b", "");
      api.log.info(JSON.stringify([await api.hooks.emitWaterfall("ask"), await api.hooks.emitWaterfall("none"), api.hooks.listAll()]));`,
      {},
      "b",
    ),
  });
  await using host = await hosted(p);
  expect(host.handlers.map(({ label }) => label)).toEqual(["a", "b"]);
  expect(JSON.parse(host.logged[0]!.slice("b: ".length))).toEqual([
    { cancelled: true, reason: "no" },
    { cancelled: false },
    [
      { hook: "ask", label: "b", priority: 7 },
      { hook: "ask", label: "a", priority: 50 },
    ],
  ]);
});

test("values cross the channel whole, up to the limit in both directions", async () => {
  const p = project(
    "",
    activating(`
    on("echo", ({ payload }) => payload); on("get", ({ payload }) => api.config.get(payload, "none"));
    on("size", () => api.config.get("big").length); on("timer", () => { const loop = {}; return (loop.loop = loop); });
    on("flood", () => emit("x", "x".repeat(9e6)));
    on("stray", () => new Promise(() => setTimeout(() => { throw new Error("from a timer"); })));`),
  );
  await using host = await hosted(p, { a: { "b.c": [1, { d: false }] }, big: "😀".repeat(2_500_000) });
  const text = "é😀\n\u2028\ud800".repeat(100_000);
  expect((await host.call("echo", text)) === text).toBe(true);
  expect(await host.call("echo", { error: new TypeError("bad"), big: 5n })).toMatchObject({
    error: { name: "TypeError", message: "bad" },
    big: 5,
  });
  expect((await failure(host.call("echo", "x".repeat(9e6)))).message).toContain("the event is past the limit of 8 MiB");
  expect((await failure(host.call("flood"))).message).toContain("the payload of x is past the limit of 8 MiB");
  expect((await failure(host.call("stray"))).message).toBe("the plugin one failed: from a timer");
  expect(await host.call("timer")).toEqual({});
  expect([
    await host.call("get", 'a["b.c"][1].d'),
    await host.call("get", "a.constructor"),
    await host.call("size"),
  ]).toEqual([false, "none", 5e6]);
  host.plugins[0]!.updateConfig({ a: 2 });
  expect(await host.call("get", "a")).toBe(2);
});

test("an export runs in a host of its own, and what it prints goes to the caller", async () => {
  const p = project(
    "",
    plugin(
      "one",
      `let active = false;
    export const activate = () => { active = true; };
    export const rotate = ({ value }) => { console.log(value); return active; };`,
    ),
  );
  {
    await using host = await hosted(p);
    const printed: Uint8Array[] = [];
    const options = { timeoutMs: 20_000, output: (bytes: Uint8Array) => void printed.push(bytes) };
    expect([
      await host.plugins[0]!.callExport("rotate", { value: "v" }, options),
      String(Buffer.concat(printed)),
    ]).toEqual([false, "v\n"]);
    expect(await failure(host.plugins[0]!.callExport("rotat", {}, options))).toMatchObject({
      code: "hook_not_found",
      hint: "Did you mean rotate?",
    });
  }
  await until(() => processesOf(p).length === 0);
});
