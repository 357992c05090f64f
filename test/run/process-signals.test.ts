import { describe, expect, test } from "bun:test";
import { spawnSync } from "node:child_process";
import { until } from "../support/project.ts";
import { CTRL_C, CTRL_Z, startInTerminal } from "../support/terminal.ts";
import { MODES, obsRun, SIGNAL_PRINTER, secretProject, startUntilReady } from "./process-support.ts";

const p = secretProject();

describe.each(MODES)("signals, %s", (_mode, flags) => {
  test("SIGTERM to obs ends the command, and the caller sees death by SIGTERM", async () => {
    const { child, done } = await startUntilReady(p, obsRun(flags, "sh", "-c", "echo $$; exec sleep 30"));
    child.kill("SIGTERM");
    const result = await done;
    expect(result).toMatchObject({ status: null, signal: "SIGTERM", stderr: "" });
    expect(() => process.kill(Number(result.stdout), 0)).toThrow();
  });

  test.each(["KILL", "SEGV"])("a command that dies of SIG%s takes obs the same way", async (name) => {
    const result = await p.start(obsRun(flags, "sh", "-c", `ulimit -c 0; kill -${name} $$`)).done;
    expect(result).toMatchObject({ signal: `SIG${name}`, stderr: "" });
  });

  test("Ctrl-C arrives once, as does a SIGINT to obs alone, and obs waits for the clean-up", async () => {
    const terminal = startInTerminal(p, obsRun(flags, ...SIGNAL_PRINTER));
    await terminal.waitFor("ready");
    for (const send of [
      () => terminal.type(CTRL_C),
      () => terminal.child.kill("SIGINT"),
      () => terminal.type(CTRL_C),
    ]) {
      send();
      await terminal.waitFor("got INT");
      // obs takes signals in turn, so a second copy of the SIGINT would come before this one.
      terminal.child.kill("SIGUSR1");
      await terminal.waitFor("got USR1");
    }
    terminal.child.kill("SIGTERM");
    const { status, output } = await terminal.done;
    expect([status, output.match(/got INT/g)?.length]).toEqual([9, 3]);
  });

  test("a signal to the whole process group arrives once", async () => {
    const { child, done, output } = await startUntilReady(p, ["setsid", ...obsRun(flags, ...SIGNAL_PRINTER)]);
    process.kill(-child.pid!, "SIGHUP");
    await until(() => output().stdout.includes("got HUP"));
    child.kill("SIGTERM");
    expect(await done).toMatchObject({ status: 9, stdout: "ready\ngot HUP\n" });
  });

  test("signals that the caller ignored stay ignored, and no others are", async () => {
    const show = "grep -E 'Sig(Ign|Blk)' /proc/self/status";
    const { stdout } = await p.shell(`trap '' HUP INT; ${show}; echo --; obs run ${flags} -- ${show}`);
    const [direct, wrapped] = stdout.split("--\n");
    expect(direct).toMatch(/SigIgn:\s*\w+3\n/);
    expect(wrapped).toBe(direct);
  });
});

test("Ctrl-C reaches a command that left obs's process group", async () => {
  const terminal = startInTerminal(p, obsRun("--redact", "setsid", ...SIGNAL_PRINTER));
  await terminal.waitFor("ready");
  terminal.type(CTRL_C);
  await terminal.waitFor("got INT");
  terminal.child.kill("SIGTERM");
  expect((await terminal.done).status).toBe(9);
});

test("Ctrl-Z and fg work in an interactive shell", async () => {
  const terminal = startInTerminal(p, ["bash", "--norc", "-i"]);
  terminal.type(`${obsRun("--redact", "sh -c 'echo $((6*7))!; read x; echo got-$x; exit 5'").join(" ")}\n`);
  await terminal.waitFor("42!");
  terminal.type(CTRL_Z);
  await terminal.waitFor("Stopped");
  terminal.type("fg; exit\nline\n");
  const { status, output } = await terminal.done;
  expect(output).toContain("got-line");
  expect(status).toBe(5);
});

test("a stalled reader does not keep a signal from the command, or obs from ending", async () => {
  const command = obsRun("--redact", "sh", "-c", "head -c 500000 /dev/zero; echo $PPID >&2; exec sleep 30");
  const { done, output } = p.start(["bash", "-c", 'mkfifo stalled; "$@" 1<>stalled; exit $?', "-", ...command]);
  process.kill(await until(() => Number(output().stderr)), "SIGTERM");
  expect((await done).status).toBe(143);
});

const UNSHARE = ["unshare", "--user", "--map-root-user", "--pid", "--fork", "--mount-proc"];
const mayUnshare = spawnSync(UNSHARE[0]!, [...UNSHARE.slice(1), "true"]).status === 0;

describe.skipIf(!mayUnshare)("as PID 1 (needs user namespaces)", () => {
  test("obs reaps orphans", async () => {
    const script = `pid=$(sh -c 'sleep 0.05 >/dev/null & echo $!')
      for i in $(seq 400); do test -e /proc/$pid || { echo "reaped by $PPID"; exit 7; }; sleep 0.05; done`;
    const result = await p.start([...UNSHARE, ...obsRun("--redact", "sh", "-c", script)]).done;
    expect(result).toMatchObject({ status: 7, stdout: "reaped by 1\n" });
  });

  test("obs forwards SIGTERM, and reports the death as 143", async () => {
    const result = await p.start([...UNSHARE, ...obsRun("--redact", "sh", "-c", "kill 1; exec sleep 30")]).done;
    expect(result.status).toBe(143);
  });
});
