import { expect, test } from "bun:test";
import { existsSync } from "node:fs";
import { type Files, OBS, type Project, project, until } from "../support/project.ts";
import { plugin, processesOf } from "./host-support.ts";

const EMIT = ["hooks", "emit", "test:it", "--data", "{}"];
const GOOD = plugin("good", `export const run = () => console.log("good ran");`, {
  hooks: [{ event: "test:it", handler: "run", priority: 99 }],
});
const noneLeft = (p: Project) => until(() => processesOf(p).length === 0, "every process to end");

/** The same plugin has a second handler, which must run too. */
function handler(body: string, options: object = {}): Files {
  const hooks = [
    { event: "test:it", handler: "first", ...options },
    { event: "test:it", handler: "second" },
  ];
  const code = `import { spawn } from "node:child_process"; import fs from "node:fs";
    export async function first() { ${body} }
    export const second = () => fs.writeFileSync("second", "");`;
  return plugin("bad", code, { hooks });
}

async function survives(files: Files, message: RegExp, config = "") {
  const p = project(config, { ...files, ...GOOD });
  const { status, stdout, stderr } = await p.obs(EMIT);
  expect(stderr).toMatch(message);
  expect(stderr).toContain("good ran");
  expect([status, stdout]).toEqual([0, ""]);
  await noneLeft(p);
  return { p, stderr };
}

const SHORT = { timeout_ms: 200 };
const HOLDER = `spawn("sh", ["-c", "sleep 300 & wait"], { stdio: "inherit" });`;

test.concurrent.each<[string, string, object, RegExp]>([
  ["a busy loop", "for (;;);", SHORT, /plugin bad timed out after 200 ms/],
  ["a promise that never settles", "await new Promise(() => {});", SHORT, /plugin bad timed out/],
  ["process.exit", "process.exit(0);", {}, /plugin bad failed: its process exited with status 0/],
  ["a crash", `process.kill(process.pid, "SIGKILL");`, {}, /plugin bad failed: .*SIGKILL/],
  ["a throw", `throw new Error("broken");`, {}, /plugin bad failed: broken[\s\S]*index\.ts:2/],
  [
    "a flood of output",
    `for (let i = 0; i < 300; i++) console.log("x".repeat(1e5));`,
    {},
    /plugin bad prints too much/,
  ],
  ["an endless flood", `for (;;) process.stdout.write("x".repeat(1e5));`, SHORT, /plugin bad timed out/],
  ["a reply past the limit", `return "x".repeat(9e6);`, {}, /plugin bad failed: its reply is past the limit of 8 MiB/],
  ["a grandchild that holds the pipe open", `${HOLDER} await new Promise(() => {});`, SHORT, /plugin bad timed out/],
  ["a grandchild that outlives the host", `${HOLDER} process.exit(1);`, {}, /plugin bad failed/],
  [
    "bytes on the channel",
    `fs.writeSync(4, "?\\n");`,
    {},
    /plugin bad failed: its host sent a message that is not JSON/,
  ],
])("%s in a handler", async (_title, body, options, message) => {
  const { p, stderr } = await survives(handler(body, options), message);
  expect(existsSync(p.path("second"))).toBe(true);
  expect(stderr.length).toBeLessThan(600_000);
});

test.concurrent.each<[string, Files, RegExp]>([
  [
    "a syntax error",
    plugin("bad", "export const a = 1;\nconst = ;"),
    /plugin bad failed to load.*\n.*bad\/index\.ts:2/,
  ],
  ["process.exit while loading", plugin("bad", "process.exit(0);"), /plugin bad failed to load: its process exited/],
  ["a missing import", plugin("bad", `import "./absent.ts";`), /plugin bad failed to load: .*absent/],
  [
    "a missing export",
    handler("", { handler: "frist" }),
    /plugin bad exports no function frist.*\n.*plugin\.json:5.*\n.*Did you mean first/,
  ],
  [
    "a priority out of range",
    handler("", { priority: 101 }),
    /plugin bad .*priority must be .* 0 to 100\n.*plugin\.json:6/,
  ],
  [
    "a priority out of range in code",
    { ".obsidian/extensions/bad.js": `export function register(hooks) { hooks.on("a", () => {}, { priority: 0 }); }` },
    /extension bad failed to load: .* 1 to 999\n.*bad\.js:1/,
  ],
])("%s", async (_title, files, message) => void (await survives(files, message)));

test("a hang in activate", async () => {
  const files = plugin("bad", "export const activate = () => new Promise(() => {});");
  await survives(files, /plugin bad timed out after \d+ ms while it loaded/, "hooks: { default_timeout_ms: 3000 }");
});

test.concurrent("handlers that emit each other's events", async () => {
  const relay = (name: string, from: string, to: string) =>
    plugin(name, `export const activate = ({ hooks }) => hooks.on("${from}", () => hooks.emit("${to}"));`);
  await survives(
    { ...relay("ping", "test:it", "test:back"), ...relay("pong", "test:back", "test:it") },
    /plugin ping failed: .*past the limit of 8 levels/,
  );
});

test.concurrent("kill -9 of obs ends a busy handler and its children", async () => {
  const p = project("", handler(`${HOLDER} fs.writeFileSync("spinning", ""); for (;;);`, { timeout_ms: 30_000 }));
  const { child, done } = p.start([OBS, ...EMIT]);
  await until(() => existsSync(p.path("spinning")));
  expect(processesOf(p).length).toBeGreaterThan(2);
  child.kill("SIGKILL");
  await done;
  await noneLeft(p);
});

test.concurrent("a child that a finished handler left behind ends with obs", async () => {
  await survives(handler(HOLDER), /^good ran\n$/);
});
