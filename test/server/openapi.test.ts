import { afterAll, beforeAll, expect, test } from "bun:test";
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { holdToDocument, startBroker, type TestBroker } from "../support/broker.ts";
import { project, REPOSITORY } from "../support/project.ts";

let broker: TestBroker;
let document: any;
beforeAll(async () => {
  broker = await startBroker(project("agents: { bot: {} }"));
  document = (await broker.request("GET", "/v1/openapi.json")).body;
});
afterAll(() => broker.stop());

const operations = () =>
  Object.entries<any>(document.paths).flatMap(([path, methods]) =>
    Object.entries<any>(methods).map(([method, operation]) => ({ path, method: method.toUpperCase(), operation })),
  );

test("each operation needs the role that the document says, and replies as it says", async () => {
  const [bot, admin] = [await broker.token("bot"), await broker.token("admin")];
  for (const { path, method, operation } of operations()) {
    const url = path.replace(/\{\w+\}/g, "1");
    const role = operation.security[0]?.token[0];
    if (role) expect([path, (await broker.request(method, url)).status]).toEqual([path, 401]);
    if (role === "admin")
      expect([path, (await broker.request(method, url, { token: bot })).status]).toEqual([path, 403]);
    if (operation.responses[200]?.content["text/event-stream"]) continue;
    const { status, text } = await broker.request(method, url, { token: admin });
    expect([path, status < 500 && status !== 405, text.includes("no such route")]).toEqual([path, true, false]);
  }
});

test("each /v1/ path in the broker's source is described, with the shape of its reply", () => {
  const folder = join(REPOSITORY, "src", "server");
  const files = readdirSync(folder, { recursive: true, encoding: "utf8" }).filter((file) => file.endsWith(".ts"));
  const written = files.flatMap((file) => [
    ...readFileSync(join(folder, file), "utf8").matchAll(/path: "(\/v1\/[^"]+)"/g),
  ]);
  expect(written.length).toBeGreaterThan(3);
  for (const [, path] of written) expect(Object.keys(document.paths)).toContain(path!.replace("+}", "}"));
  for (const { path, operation } of operations().filter(({ path }) => path.startsWith("/v1/"))) {
    const [success] = Object.values<any>(operation.responses);
    expect([path, success.content["application/json"]?.schema]).not.toEqual([path, {}]);
  }
});

test("the check fails for a missing route, status or field, and for a wrong type", async () => {
  const reply = await broker.request("GET", "/v1/health");
  const holding =
    (changes, paths = document.paths) =>
    () =>
      holdToDocument({ ...document, paths }, "GET", "/v1/health", { ...reply, ...changes });
  expect(holding({})).not.toThrow();
  expect(holding({}, { ...document.paths, "/v1/health": {} })).toThrow("not in the document");
  expect(holding({ status: 201 })).toThrow("does not describe");
  for (const body of [{}, { status: 1 }, { ...reply.body, more: 1 }])
    expect(holding({ body })).toThrow("unlike the document");
});
