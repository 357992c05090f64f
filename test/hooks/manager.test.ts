import { expect, test } from "bun:test";
import { HookManager, type HookManagerOptions, type ObsError } from "../../src/index.ts";
import { openSecrets } from "../library/support.ts";
import { project, until } from "../support/project.ts";

function manager(options: HookManagerOptions = {}) {
  const errors: ObsError[] = [];
  return { hooks: new HookManager({ onError: (error) => errors.push(error), ...options }), errors };
}

test("handlers run one after another by priority, ties in registration order, wildcards among them", async () => {
  const { hooks } = manager();
  const seen: string[] = [];
  const note = (name: string) => async (data: unknown) => {
    seen.push(`${name} got ${data}`);
    await Bun.sleep(1);
    seen.push(`${name} done`);
  };
  hooks.on("task:done", note("c"));
  hooks.on("task:*", note("d"));
  hooks.on("*", note("a"), { priority: 5 });
  hooks.on("task:done", note("b"), { priority: 99 });
  hooks.on("agent:*", note("never"));
  expect(await hooks.emit("task:done", 7)).toBeUndefined();
  expect(seen).toEqual([..."abcd"].flatMap((name) => [`${name} got 7`, `${name} done`]));
});

test("listAll describes the handlers, and off takes the same function and name", () => {
  const { hooks } = manager();
  const [first, second] = [() => {}, () => {}];
  hooks.on("a:after", first);
  hooks.on("b:after", first, { priority: 1 });
  hooks.on("a:after", second, { priority: 50, label: "mine" });
  expect(hooks.listAll()).toEqual([
    { hook: "a:after", label: "mine", priority: 50 },
    { hook: "a:after", label: "", priority: 100 },
    { hook: "b:after", label: "", priority: 1 },
  ]);
  hooks.off("a:after", first);
  hooks.off("b:after", second);
  expect(hooks.listAll().map(({ priority }) => priority)).toEqual([1, 50]);
  expect(() => hooks.on("a", undefined as any)).toThrow("a function");
});

test("a waterfall stops at a cancel and skips errors, while nothing stops emit", async () => {
  const { hooks, errors } = manager();
  let reached = 0;
  hooks.on("x:before", () => JSON.parse("{"), { label: "broken" });
  hooks.on("x:before", ({ stop }) => (stop ? { cancel: true, reason: "no" } : { cancel: false }));
  hooks.on("x:before", () => void reached++);
  expect(await hooks.emitWaterfall("x:before", { stop: true })).toEqual({ cancelled: true, reason: "no" });
  expect(reached).toBe(0);
  expect(await hooks.emitWaterfall("x:before", {})).toEqual({ cancelled: false });
  await hooks.emit("x:before", { stop: true });
  expect([reached, errors.length]).toEqual([2, 3]);
});

test("a failure is reported with the handler, the event, a redacted payload and the stack", async () => {
  const { hooks, errors } = manager();
  const explode = () => {
    throw new Error("boom");
  };
  hooks.on("a:b", explode, { label: "mine" });
  await hooks.emit("a:b", { id: 1n, tokens: 5, db: { password: "hunter2", url: "pg://me:hunter2@db" } });
  expect(errors[0]).toMatchObject({ code: "handler_failed", message: "the handler mine failed on a:b: boom" });
  expect(errors[0]!.hint).toContain(
    '{"id":"1","tokens":5,"db":{"password":"[redacted]","url":"pg://me:[redacted]@db"}}',
  );
  expect(errors[0]!.hint).toContain("manager.test.ts");
});

test("a promise that never settles is left behind", async () => {
  const { hooks, errors } = manager({ overrides: { "a:*": 5 } });
  hooks.on("a:b", () => new Promise(() => {}));
  hooks.on("a:b", () => ({ cancel: true, reason: "next" }));
  expect(await hooks.emitWaterfall("a:b")).toEqual({ cancelled: true, reason: "next" });
  expect(errors.map(({ code }) => code)).toEqual(["handler_timeout"]);
});

test("events nest 8 deep, but one that repeats itself from a timer is not nested", async () => {
  const { hooks, errors } = manager();
  let [nested, repeated] = [0, 0];
  hooks.on("loop", () => ++nested && hooks.emit("loop"));
  await hooks.emit("loop");
  expect([nested, errors.map(({ code }) => code)]).toEqual([9, ["limit_exceeded"]]);
  hooks.on("tick", () => void (++repeated < 20 && setTimeout(() => hooks.emit("tick"))));
  await hooks.emit("tick");
  await until(() => repeated === 20);
});

test("the library sends obs's events to a manager, and runs none of the project's handlers", async () => {
  const p = project("hooks: { handlers: [{ event: '*', run: 'touch ran' }] }\nsecrets: { routing: { fallback: env } }");
  const { hooks } = manager();
  const keys: string[] = [];
  hooks.on("secret:accessed", ({ key }) => keys.push(key));
  const secrets = await openSecrets(p, { hooks, variables: { ...p.env, A: "value" } });
  await secrets.get("a");
  await secrets.close();
  expect(keys).toEqual(["a"]);
  expect(() => p.read("ran")).toThrow();
});
