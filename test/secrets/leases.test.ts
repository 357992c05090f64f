import { expect, test } from "bun:test";
import { existsSync } from "node:fs";
import { inFrontOf } from "../support/http.ts";
import { OBS, type Project, until } from "../support/project.ts";
import { describeWith } from "../support/tools.ts";
import { useVaultDatabase } from "../support/vault-database.ts";

/** Prints its login, then waits for the file `stop`. */
const WAIT = ["--", "sh", "-c", 'echo "$PGUSER $PGPASSWORD $N"; until [ -e stop ]; do sleep 0.05; done'];

describeWith(["vault", "postgres"], "leases", () => {
  const database = useVaultDatabase();
  const { vault, postgres } = database;
  let roles = 0;

  /** A project that logs in with AppRole, and has a role of its own. */
  async function setUp(terms = {}, intercept?: any) {
    const role = `role${++roles}`;
    await database.role(role, terms);
    const { roleId, secretId } = await vault.appRole(database.policy(role));
    const front = await inFrontOf(vault.address, { intercept });
    const auth = { type: "approle", roleId, secretId: "${env:SECRET_ID}" };
    const env = {
      PGUSER: `\${secret:creds/${role}#username}`,
      PGPASSWORD: `\${secret:creds/${role}#password}`,
      N: "n1",
    };
    const p = vault.project({
      settings: { ...database.settings, auth },
      env: { VAULT_ADDR: front.address, VAULT_TOKEN: undefined, SECRET_ID: secretId, ...postgres.env },
      config: `run: ${JSON.stringify({ env })}`,
    });
    const asked = (part: string) => front.requests.filter(({ path }) => path.includes(part)).length;
    return { p, role, asked, live: async () => (await database.leases(role)).length };
  }

  function start(p: Project, ...flags: string[]) {
    const running = p.start([OBS, "run", ...flags, ...WAIT]);
    const login = async (index: number) => {
      const line = await until(() => running.output().stdout.split("\n").slice(0, -1)[index]);
      return line.split(" ").slice(0, 2) as [string, string];
    };
    const stop = () => {
      p.write({ stop: "" });
      return running.done;
    };
    return { ...running, login, stop };
  }

  test("the command logs in, and the login is revoked after it, with its status kept", async () => {
    const { p, asked, live } = await setUp();
    const script = `${postgres.bin}/psql -XAtc 'select 42'; exit 7`;
    expect(await p.obs(["run", "--", "sh", "-c", script])).toMatchObject({ status: 7, stdout: "42\n", stderr: "" });
    expect([asked("/v1/database/creds"), await live()]).toEqual([1, 0]);
  });

  test("it is revoked when the command cannot start, and when another fetch fails", async () => {
    const { p, asked, live } = await setUp();
    for (const flags of [[], ["--watch"]]) {
      expect((await p.obs(["run", ...flags, "--", "no-such-program"])).status).toBe(127);
      expect((await p.obs(["run", ...flags, "--secret", "X=creds/other", "--", "true"])).status).toBe(125);
    }
    expect([asked("/revoke/"), await live()]).toEqual([4, 0]);
  });

  test("it is revoked when a signal ends the command", async () => {
    const { p } = await setUp();
    const running = start(p);
    const login = await running.login(0);
    expect(await postgres.canLogIn(...login)).toBe(true);
    running.child.kill("SIGTERM");
    expect((await running.done).signal).toBe("SIGTERM");
    expect(await postgres.canLogIn(...login)).toBe(false);
  });

  test("it is revoked when a signal comes during a later fetch", async () => {
    const { p, role, asked, live } = await setUp({}, ({ path }: any) => (path.endsWith("/slow") ? "hang" : undefined));
    // env_from is read before run.env.
    const flags = ["--set", `run.env_from=[{"secret":"creds/${role}"}]`, "--secret", "X=creds/slow"];
    const running = p.start([OBS, "run", ...flags, "--", "touch", "started"]);
    await until(() => asked("/slow"));
    expect(await live()).toBe(1);
    running.child.kill("SIGINT");
    expect((await running.done).signal).toBe("SIGINT");
    expect([await live(), existsSync(p.path("started"))]).toEqual([0, false]);
  });

  test("a failed renewal warns and is retried, and the login outlives its first term", async () => {
    let refusals = 2;
    const refuse = ({ path }: any) =>
      path.includes("leases/renew") && refusals-- > 0 ? Response.json({ errors: ["no"] }, { status: 403 }) : undefined;
    const { p, asked, live } = await setUp({ ttl: 6 }, refuse);
    const running = start(p);
    const login = await running.login(0);
    await until(() => asked("leases/renew") >= 4);
    expect(await postgres.canLogIn(...login)).toBe(true);
    const { status, stderr } = await running.stop();
    expect(stderr).toContain("warning: cannot renew the lease of creds/");
    expect([status, await live()]).toEqual([0, 0]);
  });

  test("a failed revocation warns, and keeps the command's status", async () => {
    const refuse = ({ path }: any) => (path.includes("leases/revoke") ? Response.json({}, { status: 403 }) : undefined);
    const { status, stderr } = await (await setUp({}, refuse)).p.obs("run -- true");
    expect([status, stderr]).toEqual([0, expect.stringContaining("cannot revoke the lease")]);
  });

  test("a printed value's lease is left to expire, and a pulled one is revoked and left out", async () => {
    const { p, role, live } = await setUp();
    expect(await p.json("secrets pull --json")).toMatchObject({ secrets: 0, leased: [`creds/${role}`] });
    expect(await live()).toBe(0);
    expect((await p.obs("run --offline -- true")).stderr).toContain("is leased, so no offline copy holds it");
    await p.ok(`secrets get creds/${role}#password`);
    expect(await live()).toBe(1);
  });

  test("under --watch, a one-hour lease lasts through reloads, until nothing reads it", async () => {
    const { p, asked, live } = await setUp();
    const edit = (from: RegExp, to: string) =>
      p.write({ ".obsidian/config.yaml": p.read(".obsidian/config.yaml").replace(from, to) });
    const running = start(p, "--watch", "--set", "hotReload.rollbackOnError=false");
    const first = await running.login(0);
    edit(/"n1"/, '"n2"');
    expect(await running.login(1)).toEqual(first);
    expect([asked("/v1/database/creds"), await live()]).toEqual([1, 1]);
    edit(/\$\{secret:[^}]*\}/g, "plain");
    await until(async () => (await live()) === 0);
    expect(await running.login(2)).toEqual(["plain", "plain"]);
    expect((await running.stop()).status).toBe(0);
  });

  test("under --watch, a lease that cannot be renewed is replaced", async () => {
    const { p, live } = await setUp({ ttl: 8, maxTtl: 8 });
    const running = start(p, "--watch", "--set", "hotReload.rollbackOnError=false");
    const first = await running.login(0);
    const second = await running.login(1);
    expect(second[0]).not.toBe(first[0]);
    await until(async () => (await live()) === 1);
    expect([await postgres.canLogIn(...first), await postgres.canLogIn(...second)]).toEqual([false, true]);
    expect((await running.stop()).stderr).toContain("PGUSER");
    expect(await live()).toBe(0);
  });
});
