// No secret leaves obs without its record, whatever is wrong with the place for it.
import { expect, test } from "bun:test";
import { copyFileSync, readdirSync } from "node:fs";
import { join } from "node:path";
import { codeOf, STORE } from "../secrets/rotation-support.ts";
import { startBroker } from "../support/broker.ts";
import { OBS, type Project, project, temporaryFolder } from "../support/project.ts";
import { describeWith } from "../support/tools.ts";
import { underStrace } from "./steps.ts";

const VALUE = "the-value-of-the-key";
const NOBODY = "65534";
const CONFIG = `
run: { env: { KEY: "\${secret:key:-default}" } }
agents: { bot: { secrets: { allowed_paths: [key] } } }
`;
// The command puts the value in capitals, or it would be redacted.
const RELEASES = [["secrets", "get", "key"], ["env"], ["run", "--", "sh", "-c", 'echo "$KEY" | tr a-z A-Z']];
const shows = (text: string) => text.includes(VALUE) || text.includes(VALUE.toUpperCase());

async function prepared() {
  const p = project(CONFIG);
  await p.setSecrets({ key: VALUE });
  return p;
}

/** From now on, `launcher` stands in for the binary. */
function launchWith(p: Project, launcher: string[]) {
  const start = p.start.bind(p);
  p.start = ([program, ...args], options) => start([...(program === OBS ? launcher : [program!]), ...args], options);
}

async function expectRecordsOnStderr(p: Project, launcher: string[]) {
  for (const args of RELEASES) {
    const { status, stdout, stderr } = await p.obs(args);
    expect([status, shows(stdout), shows(stderr)]).toEqual([0, true, false]);
    const records = stderr.split("\n").flatMap((line) => (line.startsWith("{") ? JSON.parse(line) : []));
    expect(records).toContainEqual(expect.objectContaining({ action: "read", path: "key", result: "success" }));
    const silenced = await p.start(["sh", "-c", 'exec "$@" 2>/dev/full', "sh", ...launcher, ...args]).done;
    expect([silenced.status === 0, silenced.stdout]).toEqual([false, ""]);
  }
}

async function expectNoRotationOrBroker(p: Project) {
  const store = p.read(STORE);
  for (const args of ["secrets rotate key", "serve --listen 127.0.0.1:0"]) {
    expect([args, codeOf(await p.obs(args))]).toEqual([args, "file_unwritable"]);
  }
  expect(p.read(STORE)).toBe(store);
}

describeWith(["strace"], "a full disk", () => {
  function withFullLog(p: Project, call: string) {
    const trace = join(temporaryFolder(), "trace");
    const flags = ["-f", `-P${join(p.state, "audit.jsonl")}`, `-etrace=${call}`, `-einject=${call}:error=ENOSPC`];
    launchWith(p, [...underStrace(trace, ...flags), OBS]);
  }

  test.each(["write", "fdatasync"])("at the log's %s, get, env and run release nothing", async (call) => {
    const p = await prepared();
    const before = p.auditRecords();
    withFullLog(p, call);
    for (const args of RELEASES) {
      const result = await p.obs(args);
      expect([result.status, result.stdout, codeOf(result)]).toEqual([
        args[0] === "run" ? 125 : 1,
        "",
        "audit_unwritable",
      ]);
      expect(result.stderr).toMatch(/no space|disk is full/i);
    }
    expect(p.auditRecords()).toEqual(before);
  });

  test("the broker releases nothing, from its cache or otherwise, and stays up", async () => {
    const p = await prepared();
    const token = (await p.ok("serve token --agent bot")).trim();
    withFullLog(p, "write");
    await using broker = await startBroker(p);
    for (let turn = 0; turn < 2; turn++) {
      const { status, text } = await broker.request("GET", "/v1/secrets?path=key", { token });
      expect([status >= 500, shows(text), text.includes("audit_unwritable")]).toEqual([true, false, true]);
    }
  });
});

test("with a read-only home, a user who is not root gets records on stderr", async () => {
  const p = await prepared();
  let launcher = [OBS];
  if (process.getuid?.() === 0) {
    // The checkout may be in a folder that only root can enter.
    const copy = join(p.base, "obs");
    copyFileSync(OBS, copy);
    await p.shell(`chown -R ${NOBODY}:${NOBODY} ${p.base}`);
    launcher = ["setpriv", `--reuid=${NOBODY}`, `--regid=${NOBODY}`, "--clear-groups", copy];
  }
  launchWith(p, launcher);
  const before = p.auditRecords();
  await p.shell('chmod -R a-w "$HOME"');
  try {
    await expectRecordsOnStderr(p, launcher);
    await expectNoRotationOrBroker(p);
    expect(p.auditRecords()).toEqual(before);
  } finally {
    await p.shell('chmod -R u+w "$HOME"');
  }
});

test("with no HOME, the key must be named, and records go to stderr", async () => {
  const p = await prepared();
  p.env.HOME = undefined;
  for (const args of [...RELEASES, ["secrets", "set", "key"]]) {
    const result = await p.obs(args, { stdin: "another" });
    expect([result.stdout, codeOf(result)]).toEqual(["", "key_missing"]);
  }
  p.env.OBSIDIAN_AGE_KEY_FILE = p.path("user:identity.txt");
  await expectRecordsOnStderr(p, [OBS]);
  await expectNoRotationOrBroker(p);
  expect(readdirSync(p.root)).toEqual([".obsidian"]);
});
