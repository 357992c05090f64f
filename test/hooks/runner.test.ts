import { expect, test } from "bun:test";
import { existsSync, readFileSync } from "node:fs";
import { failureOf, runHook } from "../../src/hooks/runner.ts";
import { hookedProject, PATH } from "../secrets/rotation-support.ts";
import { OBS, project, until } from "../support/project.ts";

function run(script: string, input: unknown = {}, timeoutMs = 20_000) {
  const environment = new Map([["PATH", process.env.PATH!]]);
  return runHook({ file: "/bin/sh", args: ["sh", "-c", script], cwd: "/", environment }, { input, timeoutMs });
}

function gone(pid: string | Buffer) {
  expect(Number(pid)).toBeGreaterThan(1);
  return until(() => {
    try {
      return /\) Z /.test(readFileSync(`/proc/${Number(pid)}/stat`, "utf8"));
    } catch {
      return true;
    }
  });
}

test("input larger than a pipe arrives whole, and need not be read", async () => {
  const input = "x".repeat(2_000_000);
  expect(Number((await run("cat /dev/stdin | wc -c", input)).stdout.bytes)).toBe(input.length + 3);
  expect((await run("exit 7", input)).outcome).toEqual({ status: 7 });
});

test("output is bounded, and the hook is not held up", async () => {
  const { outcome, stdout, stderr } = await run("head -c 5000000 /dev/zero; echo done > /dev/stderr");
  expect([outcome, stdout.bytes.length, stdout.truncated]).toEqual([{ status: 0 }, 65_536, true]);
  expect([stderr.bytes.toString(), stderr.truncated]).toEqual(["done\n", false]);
});

test("a hook has finished when its own process exits", async () => {
  const { outcome, stdout } = await run("sleep 300 & echo $!");
  expect(outcome).toEqual({ status: 0 });
  await gone(stdout.bytes);
});

test("a timeout kills the whole group", async () => {
  const result = await run("trap '' TERM; sleep 300 & echo $!; wait", {}, 1500);
  expect(failureOf(result, 1500)).toBe("timed out after 1500 ms");
  await gone(result.stdout.bytes);
});

test("no member of the group outlives kill -9 of obs", async () => {
  const p = await hookedProject();
  p.write({ "before-pre": "trap '' TERM HUP; sleep 300 & echo $$ $! > new; mv new pids; wait" });
  const { child } = p.start([OBS, "secrets", "rotate", PATH]);
  await until(() => existsSync(p.path("pids")));
  child.kill("SIGKILL");
  for (const pid of p.read("pids").split(" ")) await gone(pid);
});

test("a timeout also kills a group that the hook made", async () => {
  const result = await run("timeout 300 sh -c 'echo $$; exec sleep 300'; true", {}, 1500);
  await gone(result.stdout.bytes);
});

const gates = (...runs: string[]) =>
  JSON.stringify({
    hooks: { handlers: runs.map((run) => ({ event: "task:execute:before", run, timeout_ms: 20_000 })) },
  });
const HANG = "timeout 300 sh -c 'echo $$ > new; mv new pid; exec sleep 300'; true";

test("kill -9 of obs ends a later gate in every group, and spares what a finished one set apart", async () => {
  const apart =
    "timeout 300 sh -c 'echo $PPID > apart; exec sleep 300' >&- 2>&- & until [ -s apart ]; do sleep 0.02; done";
  const p = project(gates(apart, HANG));
  const { child } = p.start([OBS, "run", "--", "true"]);
  await until(() => existsSync(p.path("pid")));
  child.kill("SIGKILL");
  await gone(p.read("pid"));
  expect(readFileSync(`/proc/${Number(p.read("apart"))}/stat`, "utf8")).toMatch(/\) [SR] /);
  process.kill(-Number(p.read("apart")), "SIGKILL");
});

test("a watcher that someone killed is replaced before the next gate", async () => {
  // The watcher is the one process that has the other end of a pipe of obs as its stdin, and no stdout.
  const killWatcher = `for each in /proc/[0-9]*; do
    [ "$(readlink $each/cwd)" = / ] && pipe=$(readlink $each/fd/0) || continue
    case $pipe in pipe:*) ls -l /proc/$PPID/fd | grep -qF "$pipe" && kill -9 \${each#/proc/} && echo \${each#/proc/} > watcher ;; esac
  done; sleep 0.2`;
  const p = project(gates(killWatcher.replaceAll("${", "$$${"), HANG));
  const { child } = p.start([OBS, "run", "--", "true"]);
  await until(() => existsSync(p.path("pid")));
  await gone(p.read("watcher"));
  child.kill("SIGKILL");
  await gone(p.read("pid"));
});

test("a command that follows a gate has no child, and no descriptor, that it did not make", async () => {
  const look = [
    "run",
    "--",
    "sh",
    "-c",
    "read -r children < /proc/$$/task/$$/children; echo [$children]; ls /proc/$$/fd",
  ];
  expect(await project(gates("true", "true")).ok(look)).toEqual(await project().ok(look));
});

test("output that is cut inside a value, or beside one too short to redact, shows none of it", async () => {
  const p = await hookedProject();
  p.write({ "before-pre": `head -c 65524 /dev/zero | tr '\\0' .; echo "$old"` });
  const cut = await p.obs(`secrets rotate ${PATH}`);
  expect(cut.stderr).toContain("[output cut short]");
  expect(cut.stderr).not.toContain("the-old");
  p.write({ "before-pre": 'echo "$new"' });
  const short = await p.obs(`secrets rotate ${PATH} --stdin`, { stdin: "q7z" });
  expect(short.stderr).toContain("output withheld");
  expect(short.stderr).not.toContain("q7z");
});

test("a run leaves no descriptor open, and closes none that is not its own", async () => {
  const script = `
    import { fstatSync, openSync, readdirSync } from "node:fs";
    import { runHook } from ${JSON.stringify(`${import.meta.dirname}/../../src/hooks/runner.ts`)};
    const program = { file: "/bin/sh", args: ["sh", "-c", "true"], cwd: "/", environment: new Map() };
    const run = () => runHook(program, { input: {}, timeoutMs: 20000 });
    await run();
    const before = readdirSync("/dev/fd").length;
    for (let count = 0; count < 30; count++) await run();
    const grown = readdirSync("/dev/fd").length - before;
    const mine = Array.from({ length: 20 }, () => openSync("/dev/null", "r"));
    Bun.gc(true);
    await Bun.sleep(20);
    for (const descriptor of mine) fstatSync(descriptor);
    console.log(grown < 10);
  `;
  expect(await project().start([process.execPath, "-e", script]).done).toMatchObject({ stdout: "true\n", stderr: "" });
});
