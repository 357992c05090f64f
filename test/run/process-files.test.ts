import { expect, test } from "bun:test";
import { existsSync, mkdirSync, readdirSync, readFileSync, statSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { project, temporaryFolder } from "../support/project.ts";
import { obsRun, SECRET, secretProject, startUntilReady } from "./process-support.ts";

function setUp() {
  const p = secretProject();
  p.env.XDG_RUNTIME_DIR = temporaryFolder();
  const home = join(p.env.XDG_RUNTIME_DIR, `obs-files-${process.geteuid!()}`);
  const hold = async () => {
    const running = await startUntilReady(p, obsRun("-p file", "sh", "-c", "echo $$ $KEY_FILE; exec sleep 30"));
    const [pid, file] = running.output().stdout.trim().split(" ");
    return { ...running, pid: Number(pid), file: file! };
  };
  return { p, home, hold };
}

test("a file is private while the command runs, and gone after a signal ends it", async () => {
  const { home, hold } = setUp();
  const { child, done, file } = await hold();
  expect(readFileSync(file, "utf8")).toBe(SECRET);
  expect([file, dirname(file), home].map((path) => statSync(path).mode & 0o777)).toEqual([0o600, 0o700, 0o700]);
  child.kill("SIGTERM");
  await done;
  expect(readdirSync(home)).toEqual([]);
});

test.each([
  ["false", 1],
  ["no-such-program", 127],
])("nothing is left after %s", async (command, status) => {
  const { p, home } = setUp();
  expect((await p.start(obsRun("-p file", command)).done).status).toBe(status);
  expect(readdirSync(home)).toEqual([]);
});

test("any start sweeps the files of a killed obs, and spares those of a live one", async () => {
  const { p, hold } = setUp();
  const [killed, live] = await Promise.all([hold(), hold()]);
  killed.child.kill("SIGKILL");
  process.kill(killed.pid, "SIGKILL");
  await killed.done;
  expect(existsSync(killed.file)).toBe(true);
  await p.ok("run -- true");
  expect([existsSync(dirname(killed.file)), existsSync(live.file)]).toEqual([false, true]);
  live.child.kill("SIGTERM");
  await live.done;
});

test("runs that start together do not sweep one another's files", async () => {
  const { p } = setUp();
  const read = () => p.ok(["run", "-p", "file", "--", "sh", "-c", "sleep 0.1; cat $KEY_FILE"]);
  expect(await Promise.all(Array.from({ length: 8 }, read))).toEqual(Array(8).fill(SECRET));
});

test("a folder that is not obs's own is neither used nor swept", async () => {
  const { p, home } = setUp();
  const elsewhere = temporaryFolder();
  mkdirSync(join(elsewhere, "run-v1-other"));
  symlinkSync(elsewhere, home);
  expect(await p.ok("run -p file -- printenv KEY_FILE")).not.toStartWith(home);
  expect(readdirSync(elsewhere)).toEqual(["run-v1-other"]);
});

test("binary content arrives exactly, in memory-backed storage", async () => {
  const p = project(`run: { files: { BLOB: "\${secret:blob}" } }`);
  await p.setSecrets({ blob: Buffer.from("feed0001", "hex") });
  const output = await p.ok(["run", "--", "sh", "-c", "od -An -tx1 $BLOB; stat -f -c %T $BLOB"]);
  expect(output).toBe(" fe ed 00 01\ntmpfs\n");
});
