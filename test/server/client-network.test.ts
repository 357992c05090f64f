import { expect, test } from "bun:test";
import { join } from "node:path";
import { startBroker } from "../support/broker.ts";
import { type Answer, forwardProxy, PrivateCa, redirectTo, serve } from "../support/http.ts";
import { type Env, project } from "../support/project.ts";
import { describeWith } from "../support/tools.ts";

const p = project();
const SECRET = () => Response.json({ path: "a", value: "v", encoding: "utf8" });
const get = (address: string, env: Env = {}) =>
  p.obs("secrets get a", { env: { OBSIDIAN_BROKER: address, OBSIDIAN_TOKEN: "the-token", ...env } });

test.each<[string, () => Answer]>([
  ["hangs", () => "hang"],
  ["drops the connection", () => "drop"],
  ["serves a page", () => new Response("<html>")],
  ["serves other JSON", () => Response.json({ value: 1 })],
  ["is a Vault", () => Response.json({ errors: ["permission denied"] }, { status: 403 })],
  ["has no errors to give", () => Response.json({ errors: [] }, { status: 404 })],
])("a server that %s is broker_unavailable", async (_what, answer) => {
  const { status, stdout, stderr } = await get((await serve(answer)).address, { OBSIDIAN_BROKER_TIMEOUT_MS: "300" });
  expect([status, stdout, stderr.includes("broker_unavailable")]).toEqual([1, "", true]);
});

test("the token follows no redirect", async () => {
  const target = await serve(SECRET);
  expect((await get((await serve(redirectTo(target.address))).address)).stderr).toContain("broker_unavailable");
  expect(target.requests).toEqual([]);
});

test("plain HTTP is for loopback, and never meets a proxy", async () => {
  const proxy = await forwardProxy();
  const env = { HTTP_PROXY: proxy.address };
  expect((await get((await serve(SECRET)).address, env)).stdout).toBe("v");
  expect(await get("http://broker.invalid", env)).toMatchObject({ status: 2 });
  expect(proxy.requests).toEqual([]);
});

test("a Unix socket works, and a missing one is broker_unavailable", async () => {
  const socket = join(p.base, "broker.sock");
  expect((await get(`unix:${socket}`)).stderr).toContain("broker_unavailable");
  await serve(SECRET, { socket });
  expect((await get(`unix:${socket}`)).stdout).toBe("v");
});

test("bad settings are named, and never quoted", async () => {
  const { stderr } = await get("http://user:hunter2@127.0.0.1:9");
  expect([stderr.includes("OBSIDIAN_BROKER"), stderr.includes("hunter2")]).toEqual([true, false]);
  expect((await get("http://127.0.0.1:9", { OBSIDIAN_TOKEN: undefined })).stderr).toContain("token_invalid");
  expect((await get("http://127.0.0.1:9", { OBSIDIAN__A: "1" })).stderr).toContain("OBSIDIAN__A");
});

describeWith(["openssl"], "over TLS", () => {
  test("the token goes only to a trusted server", async () => {
    const ca = new PrivateCa();
    const server = await serve(SECRET, { tls: ca.issue() });
    expect((await get(server.address)).stderr).toContain("not trusted");
    expect(server.requests).toEqual([]);
    expect((await get(server.address, { SSL_CERT_FILE: ca.file })).stdout).toBe("v");
  });

  test("a real broker serves a run over TLS and over a socket", async () => {
    const [ca, own] = [new PrivateCa(), project("run: { env: { A: handed } }")];
    const { certFile, keyFile } = ca.issue();
    const listen = ["--listen", "127.0.0.1:0", "--listen", `unix:${join(own.base, "s")}`];
    await using broker = await startBroker(own, [...listen, "--tls-cert", certFile, "--tls-key", keyFile]);
    const env = { OBSIDIAN_TOKEN: await broker.token("admin"), SSL_CERT_FILE: ca.file };
    expect(broker.addresses.map((address) => address.split(":")[0])).toEqual(["https", "unix"]);
    for (const OBSIDIAN_BROKER of broker.addresses) {
      const result = await p.obs("run -- printenv A", { env: { ...env, OBSIDIAN_BROKER } });
      expect(result).toMatchObject({ status: 0, stdout: "handed\n", stderr: "" });
    }
  });
});
