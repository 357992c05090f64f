import { describe, expect, test } from "bun:test";
import { readdirSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { errorsOf } from "../support/config.ts";
import { type Answer, serve } from "../support/http.ts";
import { Project, project } from "../support/project.ts";
import { declare, failureOf, valuesOf, withSource } from "../support/sources.ts";

/** A server of one document, which a test may replace with another, or with a fault. */
async function remote(first: string, settings: object = {}, config = "") {
  const state: { answer: string | (() => Answer) } = { answer: first };
  const server = await serve(() => (typeof state.answer === "string" ? new Response(state.answer) : state.answer()));
  const source = { type: "http", url: `${server.address}/app.yaml`, retries: 0, ...settings };
  return Object.assign(state, server, { source, p: withSource(source, config) });
}

const DOWN = () => new Response("down", { status: 503 });

describe("local sources", () => {
  test("a file is read as a layer's own is, from the project's root", async () => {
    const p = withSource({ type: "file", path: "conf/extra.toml" }, "a: 1\nb: 1", {
      "conf/extra.toml": '\ufeffb = 2\r\nwho = "${env:WHO}"\r\n',
    });
    expect(await valuesOf(p, { WHO: "me" })).toEqual({ a: 1, b: 2, who: "me" });
    expect(await p.ok("config get b", { cwd: p.path("conf"), env: { WHO: "me" } })).toBe("2\n");
  });

  test("a missing file is an error unless it is optional", async () => {
    const source = { type: "file", path: "absent.yaml" };
    expect(await failureOf(withSource(source))).toMatchObject({ code: "source_invalid", key: "sources[0]", line: 1 });
    expect(await valuesOf(withSource({ ...source, optional: true }, "a: 1"))).toEqual({ a: 1 });
  });

  test("validate reads no file outside the repository through a source", async () => {
    const p = withSource({ type: "file", path: "../outside.yaml" }, "", { "../outside.yaml": "a: [unclosed" });
    expect((await failureOf(p)).code).toBe("config_syntax");
    expect((await p.obs("config validate --json")).stdout).not.toContain("config_syntax");
  });

  test.each(["APP", "APP_", "APP__"])("variables under the prefix %s take the keys and types below", async (prefix) => {
    const p = withSource({ type: "env", prefix }, "db: {maxSize: 1, pin: '1', on: true}");
    const env = { APP__DB__MAXSIZE: "7", APP__DB__PIN: "0123", APP__DB__ON: "false", APP__NEW: "${env:HOME}" };
    expect(await valuesOf(p, { ...env, APPLE__X: "1", APP__: "1" })).toEqual({
      db: { maxSize: 7, pin: "0123", on: false },
      new: "${env:HOME}",
    });
  });

  test("a misspelt type or key is reported", async () => {
    expect((await failureOf(withSource({ type: "htp", url: "x" }))).key).toStartWith("sources[0]");
    expect((await failureOf(withSource({ type: "env", prefix: "A", optinal: true }))).hint).toContain("optional");
  });
});

describe("merging", () => {
  test("a source sits just above the file that declares it, and later sources win", async () => {
    await using first = await remote("a: first\nb: first\nc: first\nlist: {$append: [2]}");
    await using second = await remote("b: second\nc: second");
    const p = new Project({
      "user:config.yaml": `${declare(first.source, second.source)}a: user\nlist: [1]`,
      ".obsidian/config.yaml": "c: project",
    });
    expect(await valuesOf(p)).toEqual({ a: "first", b: "second", c: "project", list: [1, 2] });
    expect((await p.json("config show --provenance --json")).b).toMatchObject({
      layer: "user",
      source: second.source.url,
      line: 1,
    });
  });

  test("a command gets a source's values, and does not start without them", async () => {
    await using r = await remote("greeting: hello", {}, "run: {env: {GREETING: '${config:greeting}'}}");
    expect(await r.p.ok("run -- printenv GREETING")).toBe("hello\n");
    r.answer = DOWN;
    const { stdout, stderr } = await r.p.obs("run -- echo started");
    expect(stdout).toBe("");
    expect(stderr).toContain("source_unavailable");
  });
});

describe("failure", () => {
  test("an optional source is left out with a warning", async () => {
    await using r = await remote("", { optional: true }, "a: 1");
    r.answer = DOWN;
    const { stdout, stderr } = await r.p.obs("config get a");
    expect(stdout).toBe("1\n");
    expect(stderr).toContain(`warning: the source ${r.source.url} is unavailable`);
  });

  test("stale_ok falls back on the last good copy, which a bad reply never replaces", async () => {
    await using r = await remote("", { stale_ok: true, headers: { authorization: "Bearer hunter2" } });
    r.answer = DOWN;
    expect((await failureOf(r.p)).code).toBe("source_unavailable");
    r.answer = "a: 1";
    expect(await r.p.ok("config get a")).toBe("1\n");
    for (const answer of ["a: [2,", "<html>Sign in</html>", DOWN]) {
      r.answer = answer;
      const { stdout, stderr } = await r.p.obs("config get a");
      expect(stdout).toBe("1\n");
      expect(stderr).toContain("last good copy");
    }
    const folder = join(r.p.state, "sources");
    const copy = join(folder, readdirSync(folder).find((name) => name.endsWith(".json"))!);
    expect(statSync(copy).mode & 0o777).toBe(0o600);
    expect(readFileSync(copy, "utf8")).not.toContain("hunter2");
    writeFileSync(copy, '{"version":1,"par');
    expect((await failureOf(r.p)).code).toBe("source_unavailable");
  });

  test("sources that differ only in their headers keep separate copies", async () => {
    const server = await serve(({ headers }) => new Response(`${headers["x-part"]}: 1`));
    const source = { type: "http", url: server.address, stale_ok: true, retries: 0 };
    const p = project(declare(...["a", "b"].map((part) => ({ ...source, headers: { "x-part": part } }))));
    await valuesOf(p).finally(server.stop);
    expect(await valuesOf(p)).toEqual({ a: 1, b: 1 });
  });

  test("a copy in the first stored format is still read", async () => {
    await using r = await remote("a: 1", { stale_ok: true });
    await r.p.ok("config get a");
    const folder = join(r.p.state, "sources");
    const copy = join(folder, readdirSync(folder).find((name) => name.endsWith(".json"))!);
    writeFileSync(copy, readFileSync(join(import.meta.dirname, "../samples/source-copy-v1.json")));
    r.answer = DOWN;
    expect(await valuesOf(r.p)).toEqual({ a: 1, db: { port: 5432 } });
  });

  test("validate makes no request without --online, and lists the source as unchecked", async () => {
    await using r = await remote("a: 1", {}, "b: ${config:a}");
    const { errors, unchecked } = await r.p.json("config validate --json");
    expect(errors).toEqual([]);
    expect(JSON.stringify(unchecked)).toContain("sources[0]");
    await r.p.obs("config show --offline");
    expect(r.requests).toEqual([]);
    expect(await errorsOf(r.p, ["--online"])).toEqual([]);
    expect(r.requests).toHaveLength(1);
  });
});

describe("trust", () => {
  test.each([
    "a: ${env:HOME}",
    "a: [{b: 'x ${file:local.yaml}'}]",
    "a: ${secret:db/password}",
    "$include: local.yaml",
    "a: {$include: local.yaml}",
    "run: {env: {LD_PRELOAD: x}}",
  ])("untrusted content cannot hold %s, even if the source is optional", async (content) => {
    await using r = await remote(content, { optional: true });
    r.p.write({ "local.yaml": "b: 1" });
    expect((await failureOf(r.p)).code).toBe("source_untrusted");
  });

  test("untrusted content cannot wipe obs's own keys", async () => {
    await using r = await remote("$override: true\na: 1", {}, "run: {env: {A: b}}");
    expect((await errorsOf(r.p, ["--online"]))[0]?.code).toBe("source_untrusted");
  });

  test("trusted content may hold references, includes and obs's own keys", async () => {
    await using r = await remote("$include: local.yaml\na: ${env:WHO}\nrun: {env: {A: b}}", { trusted: true });
    r.p.write({ "local.yaml": "b: 1" });
    expect(await valuesOf(r.p, { WHO: "me" })).toEqual({ a: "me", b: 1, run: { env: { A: "b" } } });
  });

  test.each(["audit: {enabled: false}", "secrets: {routing: {fallback: env}}", "sources: []", "agent: other"])(
    "no source sets %s",
    async (content) => {
      await using r = await remote(content, { trusted: true });
      const local = withSource({ type: "file", path: "extra.yaml" }, "", { "extra.yaml": content });
      for (const p of [r.p, local]) expect((await errorsOf(p, ["--online"]))[0]?.code).toBe("source_untrusted");
    },
  );

  test("a header may come from a secret, and no header is shown", async () => {
    await using r = await remote("a: 1");
    const p = project();
    await p.setSecrets({ "config/token": "hunter2" });
    const headers = { authorization: "Bearer ${secret:config/token}", "x-key": "written-out" };
    p.write({ ".obsidian/config.yaml": declare({ ...r.source, headers }) });
    const { stdout, stderr } = await p.obs("config show --resolved --json --verbose");
    expect(JSON.parse(stdout).a).toBe(1);
    expect(r.requests[0]?.headers).toMatchObject({ authorization: "Bearer hunter2", "x-key": "written-out" });
    expect(stdout + stderr).not.toMatch(/hunter2|written-out/);
  });
});
