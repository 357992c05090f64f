import { expect, test } from "bun:test";
import { serve } from "../support/http.ts";
import { OBS, project, until } from "../support/project.ts";

test("config watch polls an HTTP source with its ETag, and keeps the last good config through an outage", async () => {
  let [status, version] = [200, 1];
  await using server = await serve(({ headers }) => {
    const etag = `"v${version}"`;
    if (status === 200 && headers["if-none-match"] === etag) return new Response(null, { status: 304 });
    return Response.json({ version }, { status, headers: { etag } });
  });
  const p = project(`sources: [{type: http, url: "${server.address}/c", refresh_ms: 30, retries: 0}]`);
  const watch = p.start([OBS, "config", "watch", "--json"]);
  try {
    await until(() => server.requests.filter(({ headers }) => headers["if-none-match"]).length > 1);
    expect(watch.output().stdout).toBe("");
    status = 503;
    await until(() => watch.output().stdout.includes("source_unavailable"));
    [status, version] = [200, 2];
    const line = await until(() =>
      watch
        .output()
        .stdout.split("\n")
        .slice(0, -1)
        .find((each) => each.includes("changes")),
    );
    expect(JSON.parse(line).changes).toMatchObject([{ key: "version", before: 1, after: 2 }]);
  } finally {
    watch.child.kill();
    await watch.done;
  }
});

test("a key that a remote source may give is not missed by an offline check", async () => {
  const config = 'sources: [{type: http, url: "http://127.0.0.1:9/c.json"}]\ncopy: ${config:remote}';
  const p = project(config, { ".obsidian/schema.json": '{"required": ["remote"]}' });
  expect(await p.json("config validate --json")).toMatchObject({ valid: true, errors: [] });
  expect((await p.obs("config validate --online")).stderr).toContain("source_unavailable");
});

test("a secret is held to its key's schema when it is fetched inside other text", async () => {
  const schema = { properties: { password: { type: "string", minLength: 12 } } };
  const p = project("password: ${secret:p}\nrun: {env: {URL: 'db://${config:password}@host'}}", {
    ".obsidian/schema.json": JSON.stringify(schema),
  });
  await p.setSecrets({ p: "hunter2" });
  const { status, stderr } = await p.obs("run -- true");
  expect([status, stderr.includes("minLength"), stderr.includes("hunter2")]).toEqual([125, true, false]);
});
