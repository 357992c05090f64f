// What the binary cannot show on loopback alone. test/network.test.ts has the rest.
import { expect, test } from "bun:test";
import { HttpClient } from "../../src/platform/http/client.ts";
import { proxyFor } from "../../src/platform/http/proxy.ts";
import { openTransport } from "../../src/platform/http/transport.ts";
import { forwardProxy, serve } from "../support/http.ts";

const client = (settings = {}) => new HttpClient({ variables: {}, timeoutMs: 30_000, ...settings });

test.each([
  ["corp.test", "https://corp.test", true],
  ["corp.test", "https://vault.corp.test", true],
  ["corp.test", "https://notcorp.test", false],
  [".corp.test", "https://corp.test", true],
  ["a.test, *.CORP.test", "http://vault.corp.test.", true],
  ["corp.test:8200", "https://corp.test:8200", true],
  ["corp.test:8200", "https://corp.test", false],
  ["corp.test:443", "https://corp.test", true],
  ["192.0.2.0/24", "https://192.0.2.7", true],
  ["192.0.2.0/30", "https://192.0.2.7", false],
  ["192.0.2.0/99", "https://192.0.2.7", false],
  ["2.7", "https://192.0.2.7", false],
  ["2001:db8::1", "https://[2001:db8::1]", true],
  ["2001:db8::/32", "https://[2001:db8::1]", true],
  ["*", "http://corp.test", true],
  [",", "http://corp.test", false],
])("NO_PROXY=%s exempts %s: %p", (NO_PROXY, url, exempt) => {
  const proxy = proxyFor(new URL(url), { NO_PROXY, HTTPS_PROXY: "proxy.test:3128", HTTP_PROXY: "proxy.test:3128" });
  expect(proxy?.host).toBe(exempt ? undefined : "proxy.test:3128");
});

test("a SOCKS proxy is refused rather than gone around", () => {
  expect(() => proxyFor(new URL("https://corp.test"), { HTTPS_PROXY: "socks5://proxy.test" })).toThrow("HTTPS_PROXY");
});

test("plain HTTP is handed to a proxy by its whole URL", async () => {
  await using server = await serve(() => new Response("reached"));
  await using proxy = await forwardProxy();
  const transport = openTransport({ tls: {}, proxy: new URL(proxy.address), socket: undefined });
  const url = new URL("/a?b", server.address);
  const { signal } = new AbortController();
  const reply = await transport({ url, method: "GET", headers: {}, body: undefined, signal, maxBytes: 100 });
  expect(Buffer.from(reply.body).toString()).toBe("reached");
  expect(proxy.requests).toEqual([`GET ${url}`]);
});

test("a reply may be as large as the limit and no larger", async () => {
  await using server = await serve(({ path }) => new Response("x".repeat(Number(path.slice(1)))));
  const limited = client({ maxBytes: 1000 });
  expect((await limited.send({ url: `${server.address}/1000` })).body).toHaveLength(1000);
  await expect(limited.send({ url: `${server.address}/1001` })).rejects.toMatchObject({ kind: "too_large" });
});

test("a header with a line break is neither sent nor quoted", async () => {
  await using server = await serve(() => new Response());
  const failure = await client()
    .send({ url: server.address, headers: { authorization: "hunter22\r\nsecond line" } })
    .catch((error) => error);
  expect(failure.kind).toBe("settings");
  expect(failure.message).not.toContain("hunter22");
  expect(server.requests).toEqual([]);
});

test("a request can be cancelled while it waits", async () => {
  const controller = new AbortController();
  await using server = await serve(() => {
    controller.abort();
    return "hang";
  });
  const failure = await client()
    .send({ url: server.address, signal: controller.signal })
    .catch((error) => error);
  expect(failure.kind).toBe("aborted");
});
