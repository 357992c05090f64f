import { expect, test } from "bun:test";
import { dirname } from "node:path";
import { gzipSync } from "node:zlib";
import { Client } from "@modelcontextprotocol/client";
import { StdioClientTransport } from "@modelcontextprotocol/client/stdio";
import { proxied, rule, TOKEN, upstream, uses } from "../proxy/support.ts";
import { startBroker } from "../support/broker.ts";
import { type Env, OBS, Project, project, until } from "../support/project.ts";
import { describeWith, tool } from "../support/tools.ts";

async function connect(p: Project, args: string[], more: Env = {}) {
  const client = new Client({ name: "test", version: "1" });
  const env = { ...p.env, ...more } as Record<string, string>;
  await client.connect(new StdioClientTransport({ command: OBS, args, cwd: p.root, env, stderr: "ignore" }));
  async function call(name: string, input = {}): Promise<any> {
    const result: any = await client.callTool({ name, arguments: input });
    expect(JSON.stringify(result)).not.toContain(TOKEN);
    const data = result.structuredContent ?? { errors: [{ code: "input", message: result.content[0].text }] };
    return result.isError ? { error: `${data.errors[0].code}: ${data.errors[0].message}` } : data;
  }
  return { client, call, [Symbol.asyncDispose]: () => client.close() };
}

function api() {
  return upstream(({ url, headers }, response) => {
    if (url === "/v1/large") return response.end("é".repeat(5_000_000));
    if (url === "/v1/stream") return response.write("data: first\n\n");
    if (url === "/v1/stall") return;
    if (url === "/v1/bytes") return response.end(Buffer.from([255, 0]));
    response.writeHead(200, { "content-encoding": "gzip", "x-echo": headers.authorization ?? "" });
    response.end(gzipSync(`you sent ${headers.authorization}`));
  });
}

const config = (host: string, more = "") => `
server: { port: 8080, password: plain-in-the-file, outer: "\${env:OUTER:-none}", key: "\${secret:api/token}" }
agents:
  other: {}
  coder:
    secrets: { usable_paths: [api/token], allowed_paths: ["app/*"] }
    run:
      env: { UNUSED: "\${secret:app/key}" }
      proxy: { API: ${rule(host, 'methods: [GET, POST], paths: ["/v1/*"]')} }
hooks:
  handlers:
    - { name: guard, event: "ai:tool:before", run: "if grep -q forbidden; then echo not that >&2; exit 1; fi" }
${more}`;

/** These hold wherever the tools run. */
async function useEachTool(open: (p: Project) => ReturnType<typeof connect>) {
  await using server = await api();
  const p = await proxied(config(server.host));
  p.env.OUTER = "from-a-variable";
  await p.setSecrets({ "app/key": "another-value", "prod/key": "not-for-coder" });
  await using mcp = await open(p);
  const { call } = mcp;
  const reads = () => p.auditRecords().filter(({ action, path }) => action === "read" && path === "app/key").length;
  const readsAtStart = reads();

  const listed = await call("list_secrets");
  expect(listed).toMatchObject({ rules: [{ name: "API", secret: "api/token", hosts: [server.host] }] });
  expect(listed.paths).toContain("app/key");
  expect(listed.paths).not.toContain("prod/key");

  expect(await call("explain_config", { key: "server.port" })).toMatchObject({
    value: 8080,
    definitions: [{ layer: "project", source: ".obsidian/config.yaml", line: 1, status: "wins" }],
  });
  for (const key of ["server", "server.password", "server.outer", "server.key"]) {
    const explained = await call("explain_config", { key });
    expect(explained.key).toBe(key);
    expect(JSON.stringify(explained)).not.toMatch(/plain-in-the-file|from-a-variable/);
  }
  for (const key of ["agents", "agents.other", "hooks"])
    expect((await call("explain_config", { key })).error).toStartWith("access_denied");
  expect(await call("validate_config")).toMatchObject({ valid: true, errors: [] });

  const reply = await call("send_request", { url: `${server.address}/v1/me?a=1` });
  expect(reply).toMatchObject({ status: 200, body: expect.stringMatching(/^you sent Bearer \S/), truncated: false });
  expect(server.seen).toMatchObject([{ url: "/v1/me?a=1", headers: { authorization: `Bearer ${TOKEN}` } }]);
  expect(uses(p)).toMatchObject([{ agent: "coder", path: "api/token", request_path: "/v1/me" }]);
  expect(reads()).toBe(readsAtStart);

  const refused = async (input: object) => (await call("send_request", input)).error;
  expect(await refused({ url: `${server.address}/admin` })).toMatch(/^access_denied.*run.proxy.API/);
  expect(await refused({ url: `${server.address}/v1/forbidden` })).toMatch(/^vetoed.*not that/);
  expect(await refused({ url: server.address.replace("localhost", "127.0.0.1") })).toStartWith("access_denied");
  expect(server.seen).toHaveLength(1);
}

test("the tools work for an agent, under its rules, gates and audit", () =>
  useEachTool((p) => connect(p, ["mcp", "--agent", "coder"])));

test("they work through a broker, from a machine with no project", async () => {
  await using stack = new AsyncDisposableStack();
  await useEachTool(async (p) => {
    const broker = stack.use(await startBroker(p));
    const env = { OBSIDIAN_BROKER: broker.address, OBSIDIAN_TOKEN: await broker.token("coder") };
    return connect(new Project({}), ["mcp"], env);
  });
});

describeWith(["bwrap"], "in a sandbox", () => {
  test("they work through the obs outside", () =>
    useEachTool((p) =>
      connect(p, ["run", "--sandbox", "--agent", "coder", "--", OBS, "mcp"], {
        PATH: `${p.env.PATH}:${dirname(tool("bwrap"))}`,
      }),
    ));
});

test("a request names its secret's form, and a reply is bounded in size and time", async () => {
  await using server = await api();
  await using mcp = await connect(await proxied(config(server.host)), ["mcp", "--agent", "coder"]);
  const send = (path: string, more = {}) => mcp.call("send_request", { url: server.address + path, ...more });
  await send("/v1/a", { method: "post", body: "é", headers: { Authorization: "token ${API}" } });
  await send("/v1/b", { username: "me" });
  expect(server.seen).toMatchObject([
    { method: "POST", headers: { authorization: `token ${TOKEN}`, "content-length": "2" } },
    { headers: { authorization: `Basic ${btoa(`me:${TOKEN}`)}` } },
  ]);
  expect((await send("/v1/c", { headers: { "X-Note": "${API}" } })).error).toStartWith("access_denied");
  expect((await send("/v1/c", { headers: { Host: "localhost" } })).error).toStartWith("usage");
  expect((await send("/v1/c", { headers: { A: "b\r\nC: d" } })).error).toContain("one line");
  expect(await send("/v1/large")).toMatchObject({ body: "é".repeat(51_200), truncated: true });
  expect(await send("/v1/bytes")).toMatchObject({ body: "/wA=", encoding: "base64" });
  const [stream, stall] = await Promise.all(
    ["/v1/stream", "/v1/stall"].map((path) => send(path, { timeout_seconds: 2 })),
  );
  expect(stream).toMatchObject({ body: "data: first\n\n", truncated: true });
  expect(stall.error).toBe("request_failed: no reply came within 2 s");
});

test("an edit applies to the next call, and a broken config can still be validated", async () => {
  await using server = await api();
  const p = await proxied(config(server.host));
  await using mcp = await connect(p, ["mcp", "--agent", "coder"]);
  const send = () => mcp.call("send_request", { url: `${server.address}/v1/me` });
  const edit = (text: string) => p.write({ ".obsidian/config.yaml": text });
  expect((await send()).status).toBe(200);
  edit(config(server.host).replace("usable_paths: [api/token], ", ""));
  expect((await send()).error).toStartWith("access_denied");
  edit(config(server.host).replace("ai:tool:before", "task:execute:before").replace("forbidden", "mcp"));
  expect((await send()).error).toStartWith("vetoed");
  edit("server: [");
  expect((await send()).error).toStartWith("config_syntax");
  expect(await mcp.call("validate_config")).toMatchObject({ valid: false, errors: [{ code: "config_syntax" }] });
  edit(`agents: { coder: {} }\nrun: { egress: ["${server.host}"] }`);
  expect((await send()).status).toBe(200);
  expect(server.seen.map(({ headers }) => headers.authorization)).toEqual([`Bearer ${TOKEN}`, undefined]);
});

test("a request outwaits its timeout for approval, and a suspension cuts it off", async () => {
  await using server = await api();
  const p = await proxied(config(server.host).replace("usable_paths", "approval_paths: [api/token], usable_paths"));
  await using broker = await startBroker(p);
  await using mcp = await connect(p, ["mcp"], {
    OBSIDIAN_BROKER: broker.address,
    OBSIDIAN_TOKEN: await broker.token("coder"),
  });
  const sending = mcp.call("send_request", { url: `${server.address}/v1/me`, timeout_seconds: 2 });
  const { id } = await until(async () => (await p.json("approvals list --json"))[0]);
  await Bun.sleep(2200);
  await p.ok(`approvals grant ${id} --for 1m`);
  expect((await sending).status).toBe(200);

  const stalled = mcp.call("send_request", { url: `${server.address}/v1/stall` });
  await until(() => server.seen.length === 2);
  await p.ok("agents suspend coder");
  expect((await stalled).error).toContain("suspended");
  expect((await mcp.call("list_secrets")).error).toContain("suspended");
});

test("stdout has only the protocol, and calls are answered after stdin ends", async () => {
  const p = project('hooks: { handlers: [{ event: "*", run: "echo noise" }] }');
  const clientInfo = { name: "test", version: "1" };
  const lines = [
    { id: 1, method: "initialize", params: { protocolVersion: "2025-06-18", capabilities: {}, clientInfo } },
    { method: "notifications/initialized" },
    { id: 2, method: "tools/list" },
    { id: 3, method: "tools/call", params: { name: "validate_config" } },
  ].map((message) => JSON.stringify({ jsonrpc: "2.0", ...message }));
  const stdout = await p.ok("mcp --verbose", { stdin: `${lines.toSpliced(2, 0, "not JSON").join("\n")}\n` });
  const [, listed, validated] = stdout
    .trimEnd()
    .split("\n")
    .map((line) => JSON.parse(line).result);
  expect(listed.tools.map(({ name }: any) => name)).toEqual([
    "list_secrets",
    "explain_config",
    "validate_config",
    "send_request",
  ]);
  expect(listed.tools[3].inputSchema).toMatchObject({ type: "object", required: ["url"] });
  expect(validated.structuredContent.valid).toBe(true);
});

test("a misspelt agent is reported as the server starts", async () => {
  const { stdout, stderr } = await project("agents: { coder: {} }").obs("mcp --agent codr");
  expect([stdout, stderr]).toEqual(["", expect.stringContaining("there is no agent codr")]);
});
