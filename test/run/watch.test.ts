import { afterAll, describe, expect, test } from "bun:test";
import { existsSync } from "node:fs";
import { useConsul } from "../support/consul.ts";
import { type Project, project, until } from "../support/project.ts";
import { describeWith } from "../support/tools.ts";
import { obsRun, startUntilReady } from "./process-support.ts";

const CONFIG = ".obsidian/config.yaml";
const started: ReturnType<Project["start"]>[] = [];

afterAll(async () => {
  for (const { child } of started) child.kill();
  await Promise.all(started.map(({ done }) => done));
});

/** VALUE steers it: `bad` fails at once, `deaf` outlives a SIGTERM. It ends with 7 once there is a file `quit`. */
const SERVER = `
  $| = 1; $value = $ENV{VALUE};
  $SIG{TERM} = sub { print "stop $value\\n"; return if $value eq "deaf"; select(undef, undef, undef, 0.1);
                     print "stopped\\n"; exit 0 };
  $SIG{HUP} = sub { open my $file, "<", $ENV{KEY}; print "key ", <$file>, " at $ENV{KEY}\\n" };
  print "start $value\\n"; exit 3 if $value eq "bad";
  for (1..3000) { exit 7 if -e "quit"; select(undef, undef, undef, 0.02) }`;

const withValue = (value: string, more = "") => `run: { env: { VALUE: "${value}" } }\n${more}`;

async function serving(p: Project, flags = "--watch") {
  const running = await startUntilReady(p, obsRun(flags, "perl", "-e", SERVER));
  started.push(running);
  return {
    ...running,
    lines: () => running.output().stdout.trimEnd().split("\n"),
    prints: (text: string) => until(() => running.output().stdout.includes(text), text),
    says: (text: string) => until(() => running.output().stderr.includes(text), text),
  };
}

describe("run --watch", () => {
  test.concurrent("restarts gracefully, only for what the command was handed, and ends as it does", async () => {
    const p = project(withValue("one"));
    const run = await serving(p);
    p.write({ [CONFIG]: withValue("one", "unrelated: 1\nsecrets: { routing: { fallback: env } }") });
    await run.says("needs a restart");
    p.write({ [CONFIG]: "run: [" });
    await run.says("config_syntax");
    p.write({ [CONFIG]: withValue("${secret:missing}") });
    await run.says("secret_not_found");
    p.write({ [CONFIG]: "run: { env: { VALUE: one, PATH: /nowhere } }" });
    await run.says("command_not_found");
    p.write({ [CONFIG]: withValue("two") });
    await run.prints("start two");
    expect(run.lines()).toEqual(["start one", "stop one", "stopped", "start two"]);
    await Bun.sleep(2500);
    p.write({ quit: "" });
    expect((await run.done).status).toBe(7);
  });

  test.concurrent("follows the local secret store, and prints no value", async () => {
    const p = project(withValue("${secret:app/key}"));
    await p.setSecrets({ "app/key": "first-secret" });
    const run = await serving(p);
    await p.setSecrets({ "app/other": "unrelated", "app/key": "second-secret" });
    await run.prints("start second-secret");
    expect(run.lines().filter((line) => line.startsWith("start"))).toHaveLength(2);
    expect(run.output().stderr).toBe("obs: VALUE changed: restarting perl\n");
  });

  test.concurrent("goes back to the last good config when the new command fails at once", async () => {
    const p = project(withValue("one"));
    const run = await serving(p);
    p.write({ [CONFIG]: withValue("bad") });
    await run.says("ended at once, with status 3");
    await until(() => run.lines().length === 5);
    p.write({ [CONFIG]: withValue("bad", "unrelated: 1") });
    await until(() => run.output().stderr.split("ended at once").length > 2);
    expect(run.lines()).toEqual(["start one", "stop one", "stopped", "start bad", "start one"]);
    p.write({ [CONFIG]: withValue("two") });
    await run.prints("start two");
  });

  test.concurrent("ends with the new command's failure when rollbackOnError is off", async () => {
    const p = project(withValue("one", "hotReload: { rollbackOnError: false }"));
    const run = await serving(p);
    p.write({ [CONFIG]: p.read(CONFIG).replace("one", "bad") });
    expect((await run.done).status).toBe(3);
  });

  test.concurrent("kills a command that outlasts the grace", async () => {
    const p = project(withValue("deaf"));
    const run = await serving(p, "--watch --watch-grace 0.3");
    p.write({ [CONFIG]: withValue("two") });
    await run.prints("start two");
    await run.says("so it is killed");
  });

  test.concurrent("starts nothing more once it is interrupted during a restart", async () => {
    const p = project(withValue("deaf"));
    const run = await serving(p);
    p.write({ [CONFIG]: withValue("two") });
    await run.prints("stop deaf");
    run.child.kill("SIGINT");
    expect(await run.done).toMatchObject({ signal: "SIGINT", stdout: "start deaf\nstop deaf\n" });
  });

  test.concurrent("--watch-signal updates the files in place, and masks a new secret", async () => {
    const files = (key: string) => `run: { env: { VALUE: one }, files: { KEY: "${key}" } }`;
    const p = project(files("a"));
    await p.setSecrets({ key: "first-secret" });
    const run = await serving(p, "--watch-signal hup --redact");
    p.write({ [CONFIG]: files("b") });
    await run.prints("key b at");
    p.write({ [CONFIG]: files("c ${secret:key}") });
    await run.prints("key c [redacted] at");
    const path = run.lines()[1]!.split(" at ")[1]!;
    await p.setSecrets({ key: "second-secret" });
    await until(() => run.lines().length === 4);
    expect(await Bun.file(path).text()).toBe("c second-secret");
    expect(run.lines().slice(2)).toEqual([`key c [redacted] at ${path}`, `key c [redacted] at ${path}`]);
    p.write({ [CONFIG]: p.read(CONFIG).replace("one", "two") });
    await run.says("VALUE needs a restart");
    p.write({ quit: "" });
    expect([(await run.done).status, existsSync(path)]).toEqual([7, false]);
  });

  test.concurrent.each(["--watch-signal NOPE", "--watch --watch-grace soon", "--watch-grace 1"])(
    "refuses %s",
    async (flags) => {
      const result = await project().start(obsRun(flags, "echo", "ran")).done;
      expect(result).toMatchObject({ status: 125, stdout: "", stderr: expect.stringContaining("error[usage]") });
    },
  );
});

describeWith(["consul"], "run --watch with Consul", () => {
  const consul = useConsul();

  test("follows a change, survives an invalid edit, and explain traces the value to its key", async () => {
    await consul.put("app/db/pool", "5");
    const sources = `sources: [{ type: consul, address: "${consul.address}", prefix: app/ }]`;
    const schema = { properties: { db: { properties: { pool: { type: "integer", maximum: 100 } } } } };
    const p = project(withValue("${config:db.pool}", sources), { ".obsidian/schema.json": JSON.stringify(schema) });
    const run = await serving(p);
    await consul.put("app/db/pool", "20");
    await run.prints("start 20");
    await consul.put("app/db/pool", "5000");
    await run.says("the change was rejected");
    expect(run.output().stderr).toContain("app/db/pool");
    await consul.put("app/db/pool", "30");
    await run.prints("start 30");
    expect(run.lines().filter((line) => line.startsWith("start"))).toEqual(["start 5", "start 20", "start 30"]);
    expect(await p.ok("config explain db.pool")).toContain("consul:app/db/pool");
  });
});
