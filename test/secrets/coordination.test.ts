import { describe, expect, test } from "bun:test";
import { cpSync, existsSync, rmSync } from "node:fs";
import { join } from "node:path";
import { TestConsul, useConsul } from "../support/consul.ts";
import { OBS, type Project, project, until } from "../support/project.ts";
import { describeWith } from "../support/tools.ts";
import { age, calls, codeOf, HOOKED, hookedProject, KILL_OBS, OLD, PATH } from "./rotation-support.ts";

const ROTATE = `secrets rotate ${PATH}`;
const LIMITED = 'agents: { bot: { secrets: { allowed_paths: ["*"], max_access_rate: 3 } } }\n';
const WAIT = "touch waiting; while [ ! -f go ]; do sleep 0.02; done";

/** Another machine with the same key. */
const elsewhere = (p: Project) => ({ env: { XDG_STATE_HOME: join(p.base, "other-state") } });

async function grantedOfEight(p: Project, other = {}) {
  const reads = [0, 1, 2, 3].flatMap(() => [{}, other].map((at) => p.obs(`secrets get ${PATH} --agent bot`, at)));
  const results = await Promise.all(reads);
  for (const result of results) if (result.status !== 0) expect(codeOf(result)).toBe("rate_limited");
  return results.filter(({ stdout }) => stdout === OLD).length;
}

/** The second `--due` looks while the first is inside its hook. */
async function dueTwice(p: Project, other = {}, state = p.state) {
  age(p, 40);
  p.write({ "before-pre": WAIT });
  const first = p.json("secrets rotate --due --json");
  await until(() => existsSync(p.path("waiting")));
  const second = p.json("secrets rotate --due --json", other);
  const log = Bun.file(join(state, "audit.jsonl"));
  const listings = async () =>
    (
      await Bun.file(log.name!)
        .text()
        .catch(() => "")
    ).split('"action":"list"').length - 1;
  await until(async () => (await listings()) === (state === p.state ? 2 : 1));
  p.write({ go: "" });
  expect((await first).secrets[0].result).toBe("rotated");
  expect((await second).secrets.filter(({ result }) => result !== "skipped")).toEqual([]);
  expect([calls(p), await p.ok(`secrets get ${PATH}`)]).toEqual([["pre", "post", "verify"], p.read("service")]);
}

describe("on one machine", () => {
  test("processes share max_access_rate", async () => {
    expect(await grantedOfEight(await hookedProject(LIMITED))).toBe(3);
  });

  test("two --due at once rotate once", async () => dueTwice(await hookedProject()));
});

describeWith(["consul"], "two state folders and one Consul", () => {
  const consul = useConsul();
  const shared = (config: string, ttl = 15_000) => {
    const settings = { type: "consul", address: consul.address, prefix: crypto.randomUUID(), session_ttl_ms: ttl };
    return hookedProject(`${config}coordination: ${JSON.stringify(settings)}\n`);
  };

  test("they share max_access_rate", async () => {
    const p = await shared(LIMITED);
    expect(await grantedOfEight(p, elsewhere(p))).toBe(3);
  });

  test("two --due at once rotate once", async () => {
    const p = await shared(HOOKED);
    await dueTwice(p, elsewhere(p), join(p.base, "other-state", "obsidian"));
    expect(await consul.api("GET", "session/list")).toEqual([]);
  });

  test("a checkout that has yet to pull does not rotate again", async () => {
    const p = await shared(HOOKED);
    age(p, 40);
    const stale = project();
    cpSync(p.root, stale.root, { recursive: true });
    cpSync(p.user, stale.user, { recursive: true });
    await p.ok("secrets rotate --due");
    await stale.ok("secrets rotate --due");
    expect([calls(p).length, calls(stale)]).toEqual([3, []]);
  });

  test("a lost lock stops the hook and the rotation, which can be resumed", async () => {
    const p = await shared(HOOKED);
    p.write({ "after-pre": WAIT });
    const { done } = p.start([OBS, ...ROTATE.split(" ")]);
    await until(() => existsSync(p.path("waiting")));
    for (const { ID } of await consul.api("GET", "session/list")) await consul.api("PUT", `session/destroy/${ID}`);
    const result = await done;
    expect([codeOf(result), calls(p), await p.ok(`secrets get ${PATH}`)]).toEqual(["rotation_unsettled", ["pre"], OLD]);
    expect(result.stderr).toContain("was lost");
    await p.ok(`${ROTATE} --resume`);
    expect(await p.ok(`secrets get ${PATH}`)).toBe(p.read("service"));
  });

  test("a holder that dies frees the lock, and others wait for its rotation to be settled", async () => {
    // The shortest that Consul takes by default.
    const p = await shared(HOOKED, 3000);
    p.write({ "before-post": KILL_OBS });
    expect((await p.obs(ROTATE)).signal).toBe("SIGKILL");
    const refused = await p.obs(ROTATE, elsewhere(p));
    expect(codeOf(refused)).toBe("rotation_unsettled");
    expect(refused.stderr).toContain("its journal is on");
    expect(await p.ok("secrets status", elsewhere(p))).toContain("rotation interrupted on");
    rmSync(p.state, { recursive: true });
    await p.ok(`${ROTATE} --abort --force`, elsewhere(p));
    await p.ok(ROTATE, elsewhere(p));
    expect(await p.ok(`secrets get ${PATH}`)).toBe(p.read("service"));
  }, 90_000);

  test("without Consul nothing is rotated, and no limited read is granted", async () => {
    const stopped = await new TestConsul().start();
    await stopped.stop();
    const p = await hookedProject(
      `${HOOKED}${LIMITED}coordination: { type: consul, address: "${stopped.address}", timeout_ms: 300 }`,
    );
    for (const args of [ROTATE, `secrets get ${PATH} --agent bot`])
      expect(codeOf(await p.obs(args))).toBe("coordination_unavailable");
    expect(calls(p)).toEqual([]);
  });
});

describeWith(["consul"], "Consul with ACLs", () => {
  const consul = useConsul({ acl: true });

  test("the documented policy is enough, and no hook sees the token", async () => {
    const p = await hookedProject(
      `${HOOKED}coordination: { type: consul, address: "${consul.address}", token: "\${env:LOCKS:-unset}" }`,
    );
    const keys = 'key_prefix "obsidian/coordination/" { policy = "write" }';
    expect(codeOf(await p.obs(ROTATE, { env: { LOCKS: await consul.tokenFor(keys) } }))).toBe("coordination_denied");
    const LOCKS = await consul.tokenFor(`${keys}\nsession_prefix "" { policy = "write" }`);
    p.write({ "before-pre": "env > seen" });
    await p.ok(ROTATE, { env: { LOCKS } });
    expect(p.read("seen")).not.toContain(LOCKS);
  });
});
