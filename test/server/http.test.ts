import { afterAll, beforeAll, expect, test } from "bun:test";
import { connect } from "node:net";
import { startBroker, type TestBroker } from "../support/broker.ts";
import { project } from "../support/project.ts";

let broker: TestBroker;
let token: string;
beforeAll(async () => {
  const p = project("agents: { bot: { secrets: { allowed_paths: [key], max_access_rate: 2 } } }");
  await p.setSecrets({ key: "a-secret-value" });
  broker = await startBroker(p, ["--request-timeout", "2s", "--allow-host", "Proxy.example"]);
  token = await broker.token("bot");
});
afterAll(async () => expect(await broker.stop()).toMatchObject({ status: 0 }));

/** Sends the text as it is, and gives all that comes back before the broker closes the connection. */
function raw(text: string) {
  return new Promise<string>((resolve) => {
    let reply = "";
    const socket = connect(Number(new URL(broker.address).port), "127.0.0.1", () => socket.write(text));
    socket.on("data", (chunk) => (reply += chunk)).on("error", () => {});
    socket.on("close", () => resolve(reply));
  });
}
const post = (...lines: string[]) =>
  ["POST /v1/events HTTP/1.1", "Host: localhost", `Authorization: Bearer ${token}`, ...lines].join("\r\n");

test("401 without a good token, and 403 for the wrong role", async () => {
  for (const authorization of [undefined, "Bearer", "Basic YTpi", `Bearer ${token}0`, token]) {
    const reply = await broker.request("GET", "/v1/caller", { headers: authorization ? { authorization } : {} });
    expect([reply.status, reply.body.errors[0].code]).toEqual([401, "token_invalid"]);
    expect(reply.headers["www-authenticate"]).toStartWith("Bearer");
    expect(reply.text).not.toContain(token);
  }
  expect((await broker.request("GET", "/v1/config", { token })).status).toBe(403);
});

test("404, and 405 with Allow", async () => {
  expect((await broker.request("GET", "/v1/nothing", { token })).status).toBe(404);
  const { status, headers } = await broker.request("PUT", "/v1/events", { token });
  expect([status, headers.allow!.split(", ").sort()]).toEqual([405, ["GET", "POST"]]);
});

test.each([
  ["/v1/events", '{"event": hunter2', "body"],
  ["/v1/events", new Uint8Array([0x22, 0xff, 0x22]), "body"],
  ["/v1/events", "[".repeat(200_000), "body"],
  ["/v1/events", "", "event"],
  ["/v1/events", { event: ["hunter2"] }, "event"],
  ["/v1/events", { event: "a\nhunter2" }, "event"],
  ["/v1/events", { event: "a", paylod: "hunter2" }, "paylod"],
  ["/v1/events", `{"event":"a","payload":${"[".repeat(101)}${"]".repeat(101)}}`, "payload"],
  ["/v1/secrets", undefined, "path"],
  ["/v1/secrets?path=a&path=hunter2", undefined, "path"],
  ["/v1/secrets?path=a&constructor=hunter2", undefined, "constructor"],
  ["/v1/run/%ff/end", {}, "id"],
])("400 names the field and quotes no value: %s, case %#", async (path, body, key) => {
  const reply = await broker.request(body === undefined ? "GET" : "POST", path, { token, body });
  expect([reply.status, reply.body.errors[0]]).toMatchObject([400, { code: "request_invalid", key }]);
  expect(reply.text).not.toContain("hunter2");
});

test("413, whether the size is declared or not", async () => {
  const size = 8 * 1024 * 1024 + 1;
  expect(await raw(post(`Content-Length: ${size}`, "", ""))).toMatch(/^HTTP\/1.1 413.*limit of 8 MiB/s);
  const chunked = post("Transfer-Encoding: chunked", "", size.toString(16), "x".repeat(size), "0", "", "");
  expect(await raw(chunked)).toStartWith("HTTP/1.1 413");
});

test("429 with Retry-After past the agent's rate", async () => {
  const read = () => broker.request("GET", "/v1/secrets?path=key", { token });
  const [first, second, third] = [await read(), await read(), await read()];
  expect([first.status, second.status, third.status, first.headers["cache-control"]]).toEqual([
    200,
    200,
    429,
    "no-store",
  ]);
  expect(Number(third.headers["retry-after"])).toBeWithin(1, 62);
});

test.each([
  [{ host: "localhost:9999" }, 200],
  [{ host: "proxy.example", origin: "https://proxy.example" }, 200],
  [{ host: "localhost:1", origin: "http://localhost:1" }, 200],
  [{ host: "other.example" }, 403],
  [{ host: "127.0.0.1.other.example" }, 403],
  [{ host: "other.example@localhost" }, 403],
  [{ host: "localhost:1", origin: "http://localhost:2" }, 403],
  [{ origin: "https://other.example" }, 403],
  [{ origin: "null" }, 403],
])("the headers %j give %d", async (headers, status) => {
  expect((await broker.request("GET", "/v1/caller", { token, headers })).status).toBe(status);
});

test("silent, half-sent and malformed requests are ended, and a stream is not", async () => {
  const stream = (await broker.open("GET", "/v1/events", { token })).resume();
  const [body, , head, other] = await Promise.all(
    [post("Content-Length: 9", "", "{"), "", post(), "not HTTP\r\n\r\n"].map(raw),
  );
  expect([body, head, other].map((reply) => reply.split(" ")[1])).toEqual(["408", "408", "400"]);
  expect([stream.readableEnded, stream.destroyed]).toEqual([false, false]);
  stream.destroy();
  expect((await broker.request("GET", "/v1/health")).status).toBe(200);
}, 30_000);
