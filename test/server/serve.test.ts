import { expect, test } from "bun:test";
import { once } from "node:events";
import { existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { createServer } from "node:net";
import { join } from "node:path";
import { age, calls, codeOf, HOOKED, hookedProject, OLD, PATH } from "../secrets/rotation-support.ts";
import { startBroker } from "../support/broker.ts";
import { PrivateCa } from "../support/certificates.ts";
import { OBS, type Project, project, until } from "../support/project.ts";
import { describeWith } from "../support/tools.ts";

const recording = (event: string) =>
  `hooks: { handlers: [{ event: "${event}", run: "cat >> events; echo >> events" }] }\n`;
function recorded(p: Project) {
  const lines = existsSync(p.path("events")) ? p.read("events").split("\n").slice(0, -1) : [];
  return lines.filter(Boolean).map((line) => JSON.parse(line));
}

test("with no flags and no project, it takes 127.0.0.1:7070", async () => {
  const p = project();
  const { child, done, output } = p.start([OBS, "serve"], { cwd: p.home });
  await until(() => output().stderr.includes("\n"));
  child.kill();
  // A developer's own broker may have the port.
  expect((await done).stderr).toMatch(/listening on http:\/\/127.0.0.1:7070\n|127.0.0.1:7070: the address is in use/);
});

test("a socket is open to all users, refuses a second broker, and is recovered after kill -9", async () => {
  const p = project();
  const path = join(p.base, "run", "obs.sock");
  const flags = ["--listen", `unix:${path}`, "--listen", "127.0.0.1:0"];
  await using first = await startBroker(p, flags);
  expect(statSync(path).mode & 0o777).toBe(0o666);
  for (const address of first.addresses) {
    const second = await p.obs(["serve", "--listen", address.replace("http://", "")]);
    expect([second.status, codeOf(second)]).toEqual([1, "listen_failed"]);
    expect(second.stderr).toMatch(/another broker is listening|the address is in use/);
    expect((await first.request("GET", "/v1/health", { address })).body).toEqual({ status: "healthy" });
  }
  await first.stop("SIGKILL");
  expect(existsSync(path)).toBe(true);
  await using next = await startBroker(p, flags);
  expect((await next.request("GET", "/v1/health")).status).toBe(200);
  expect([(await next.stop()).status, existsSync(path)]).toEqual([0, false]);
});

test("it removes neither a file nor another program's socket", async () => {
  const p = project("", { taken: "mine" });
  expect((await p.obs("serve --listen unix:taken")).stderr).toContain("a file that is no socket");
  expect(p.read("taken")).toBe("mine");
  const other = createServer((socket) => socket.destroy()).listen(p.path("other.sock"));
  await once(other, "listening");
  const { stderr } = await p.obs("serve --listen unix:other.sock");
  other.close();
  expect(stderr).toContain("another program is listening");
});

test.each([
  ["--listen 0.0.0.0:0", "needs TLS"],
  ["--listen 7070", "neither HOST:PORT nor unix:PATH"],
  ["--listen 127.0.0.1:70000", "neither HOST:PORT"],
  [`--listen unix:/${"a".repeat(120)}`, "longer than 103 bytes"],
  ["--tls-cert a.pem", "go together"],
  ["--admin", "obs serve token --admin"],
  ["--agent bot", "does not take --agent"],
  ["tokens", "Did you mean obs serve token?"],
])("serve %s is a usage error", async (flags, said) => {
  const { status, stderr } = await project().obs(`serve ${flags}`);
  expect([status, stderr]).toEqual([2, expect.stringContaining(said)]);
});

describeWith(["openssl"], "TLS", () => {
  test("it answers to the names in its certificate, and refuses a key that does not fit", async () => {
    const [p, ca] = [project(), new PrivateCa()];
    const { certFile, keyFile } = ca.issue(["broker.example", "127.0.0.1"]);
    await using broker = await startBroker(p, ["--tls-cert", certFile, "--tls-key", keyFile], { ca: ca.pem });
    expect(broker.address).toStartWith("https://127.0.0.1:");
    const statusWith = async (headers) => (await broker.request("GET", "/v1/health", { headers })).status;
    expect(await statusWith({ host: "broker.example", origin: "https://broker.example" })).toBe(200);
    expect(await statusWith({ host: "broker.example", origin: "http://broker.example" })).toBe(403);
    const wrong = await p.obs([
      "serve",
      "--listen",
      "127.0.0.1:0",
      "--tls-cert",
      certFile,
      "--tls-key",
      ca.issue().keyFile,
    ]);
    expect(wrong.stderr).toContain("is not the key of");
  });
});

test("SIGTERM ends streams, finishes requests, and tells the handlers", async () => {
  const p = project(`
    hooks:
      sync_timeout_ms: 20000
      handlers:
        - { event: "slow:before", run: "touch waiting; until [ -f go ]; do sleep 0.02; done; exit 1" }
        - { event: "system:*", run: "cat >> events; echo >> events" }
  `);
  await using broker = await startBroker(p);
  const token = await broker.token("admin");
  const stream = (await broker.open("GET", "/v1/events", { token })).resume();
  const slow = broker.request("POST", "/v1/events", { token, body: { event: "slow:before" } });
  await until(() => existsSync(p.path("waiting")));
  broker.child.kill("SIGTERM");
  await once(stream, "end");
  p.write({ go: "" });
  expect((await slow).body.cancelled).toBe(true);
  expect((await broker.done).status).toBe(0);
  const names = recorded(p).map(({ name }) => name);
  expect(names.filter((name) => name !== "system:sse:broadcast")).toEqual([
    "system:startup",
    "system:ready",
    "system:shutdown",
  ]);
});

test("it reloads the config, and keeps the last good one", async () => {
  const p = project("port: 1");
  await using broker = await startBroker(p);
  const token = await broker.token("admin");
  const port = () =>
    p.ok("config get port", { cwd: p.home, env: { OBSIDIAN_BROKER: broker.address, OBSIDIAN_TOKEN: token } });
  const health = async () => (await broker.request("GET", "/v1/health")).body.status;
  p.write({ ".obsidian/config.yaml": "port: [" });
  await until(async () => (await health()) === "degraded");
  expect(await port()).toBe("1\n");
  p.write({ ".obsidian/config.yaml": "port: 2" });
  await until(async () => (await health()) === "healthy");
  expect(await port()).toBe("2\n");
});

test("it rotates on a timer, unbound by the default agent, and reports once what it may not rotate", async () => {
  const p = await hookedProject(`${HOOKED}      api: { interval_days: 30 }\n${recording("secret:rotat*")}`);
  await p.setSecrets({ "api/key": "by-hand" });
  writeFileSync(p.path(".obsidian/config.yaml"), "agent: { id: bot }\n", { flag: "a" });
  await using broker = await startBroker(p, ["--rotation-interval", "1s"]);
  const token = await broker.token("admin");
  const read = async () => (await broker.request("GET", `/v1/secrets?path=${PATH}`, { token })).body.value;
  expect(await read()).toBe(OLD);
  age(p, 40);
  await until(() => recorded(p).length >= 2);
  expect([await read(), calls(p)]).toEqual([p.read("service"), ["pre", "post", "verify"]]);
  const passes = () => p.auditRecords().filter(({ action, path }) => action === "list" && path === "api*").length;
  const before = passes();
  await until(() => passes() > before);
  await broker.stop();
  expect(recorded(p).map(({ name, payload }) => [name, payload.key, payload.state])).toEqual([
    ["secret:rotated", PATH, undefined],
    ["secret:rotation-due", "api/key", "due"],
  ]);
});

test("after kill -9 under load, every read that was answered has its record", async () => {
  const p = project();
  await p.setSecrets({ key: "a-secret-value" });
  await using broker = await startBroker(p);
  const headers = { authorization: `Bearer ${await broker.token("admin")}` };
  let answered = 0;
  const client = async () => {
    while ((await fetch(`${broker.address}/v1/secrets?path=key`, { headers })).ok) {
      if (++answered === 300) broker.child.kill("SIGKILL");
    }
  };
  await Promise.allSettled(Array.from({ length: 20 }, client));
  await broker.done;
  await p.ok("secrets exists key");
  await p.ok("audit verify");
  const reads = readFileSync(join(p.state, "audit.jsonl"), "utf8").match(/"action":"read".*"hash":"\w{64}"}$/gm)!;
  expect(answered).toBeGreaterThanOrEqual(300);
  expect(reads.length).toBeGreaterThanOrEqual(answered);
  expect(reads.filter((line) => line.includes('"cached":false'))).toHaveLength(1);
});

test("no secret leaves while its record cannot be written", async () => {
  const p = project();
  await p.setSecrets({ key: "a-secret-value" });
  await using broker = await startBroker(p);
  const token = await broker.token("admin");
  const read = () => broker.request("GET", "/v1/secrets?path=key", { token });
  const log = join(p.state, "audit.jsonl");
  await p.shell(`mv ${log} ${log}.1; mkdir ${log}`);
  for (const { status, body } of await Promise.all([read(), read(), read()])) {
    expect([status, body.errors[0].code]).toEqual([503, "audit_unwritable"]);
  }
  await p.shell(`rmdir ${log}`);
  expect((await read()).status).toBe(200);
});
