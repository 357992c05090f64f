import { expect, test } from "bun:test";
import { existsSync } from "node:fs";
import { project, until } from "../support/project.ts";
import { CTRL_C } from "../support/terminal.ts";
import { describeWith } from "../support/tools.ts";
import { commandOf, openShell } from "./support.ts";

const AWKWARD = 'it\'s "$(touch pwned)" `touch pwned` \\ !! é\n* two\n';
const CONFIG = `
  environments: [staging]
  run:
    env:
      TOKEN: \${secret:token}
      PORT: 8080
      MODE: \${obs:environment}
      GONE: null
      PATH: /project/bin:\${env:PATH}
`;

async function allowed(config = CONFIG, files = {}) {
  const p = project(config, { "sub/file": "", ...files });
  await p.setSecrets({ token: AWKWARD });
  await p.ok("allow");
  return p;
}

for (const name of ["bash", "zsh", "fish"] as const) {
  const set = (variable: string, value: string) =>
    name === "fish" ? `set -gx ${variable} ${value}` : `export ${variable}=${value}`;

  describeWith(name === "bash" ? [] : [name], `the hook in ${name}`, () => {
    test("loads on entering, reloads with the store and the environment, and restores on leaving", async () => {
      const p = await allowed();
      await p.setSecrets({ token: "staging-token" }, "-e", "staging");
      await using shell = await openShell(name, p, { TOKEN: "my-own-token", GONE: "here" });
      const before = await shell.environment();

      expect(await shell.run(`cd ${p.root}/sub`)).toContain("loaded development: -GONE +MODE ~PATH +PORT ~TOKEN\n");
      const inside = await shell.environment();
      expect(inside).toMatchObject({ TOKEN: AWKWARD, PORT: "8080", OBSIDIAN_SECRET_VARIABLES: "TOKEN" });
      expect(inside.GONE).toBeUndefined();
      expect(existsSync(p.path("sub/pwned"))).toBe(false);
      await shell.run(`set > ${p.base}/variables`);
      expect(p.read("../variables").match(/pwned.*pwned|my-own-token/g)).toHaveLength(1);

      await shell.run(set("PORT", "1"));
      await p.setSecrets({ token: "second-token" });
      expect(await shell.run("cd ..")).toContain("reloaded development: ~TOKEN\n");
      expect(await shell.environment()).toMatchObject({ TOKEN: "second-token", PORT: "1", PATH: inside.PATH });

      expect(await shell.run(set("OBSIDIAN_ENV", "staging"))).toContain("loaded staging: ~MODE ~PORT ~TOKEN\n");
      await shell.run(set("MODE", "mine"));
      expect(await shell.run("cd")).toContain("unloaded: +GONE ~PATH ~PORT ~TOKEN\n");
      const after = await shell.environment();
      expect(after).toEqual({ ...before, OLDPWD: after.OLDPWD, OBSIDIAN_ENV: "staging", PORT: "1", MODE: "mine" });
      expect(shell.output()).not.toMatch(/second-token|staging-token/);
    });

    test("follows the permission, and an edit that keeps the size and the time", async () => {
      const p = project("run: { env: { A: one } }");
      await using shell = await openShell(name, p);
      expect(await shell.run(`cd ${p.root}`)).toContain("error[not_allowed]");
      expect(await shell.run("touch .obsidian/other")).not.toContain("obs:");
      expect(await shell.run("obs allow")).toContain("loaded development: +A");

      const file = ".obsidian/config.yaml";
      const edited = await shell.run(`cp -p ${file} old; sed s/one/two/ old > ${file}; touch -r old ${file}`);
      expect(edited).toContain(`${file} has changed`);
      expect(edited).toContain("unloaded: -A");
      await shell.run("obs allow");
      expect((await shell.environment()).A).toBe("two");
      expect(await shell.run("obs deny")).toContain("unloaded: -A");
    });

    test("does not start obs while nothing changes", async () => {
      const p = await allowed();
      await using shell = await openShell(name, p);
      await shell.run(`cd ${p.root}`);
      await shell.run(
        name === "fish" ? "function _obs_update; echo start''ed; end" : "_obs_update() { echo start''ed; }",
      );
      expect(await shell.run("cd sub; touch file ../file")).not.toContain("started");
      expect(await shell.run("touch ../.obsidian/config.yaml")).toContain("started");
    });

    test("a failure is told once, and leaves the status and the environment", async () => {
      const p = await allowed();
      await using shell = await openShell(name, p);
      expect(await shell.run(`cd ${p.root}; sh -c 'exit 7'`)).toContain("[7]> ");
      const failed = await shell.run("obs secrets delete token; sh -c 'exit 9'");
      expect(failed).toContain("error[secret_not_found]");
      expect(failed).toContain("[9]> ");
      const reads = p.auditRecords().length;
      expect(await shell.run("cd sub")).not.toContain("obs:");
      expect((await shell.environment()).TOKEN).toBe(AWKWARD);
      expect(p.auditRecords()).toHaveLength(reads);
      // The values of one environment must not pass for another's.
      expect(await shell.run(set("OBSIDIAN_ENV", "staging"))).toContain("unloaded:");
    });

    test("a nested shell fetches nothing, and restores for itself", async () => {
      const p = await allowed();
      await using shell = await openShell(name, p, { TOKEN: "my-own-token" });
      await shell.run(`cd ${p.root}`);
      const reads = p.auditRecords().length;
      shell.type(`${commandOf(name).join(" ")}; echo outer''-again\n`);
      await shell.run("true");
      expect(await shell.run("cd")).toContain("unloaded:");
      expect((await shell.environment()).TOKEN).toBe("my-own-token");
      shell.type("exit\n");
      await shell.waitFor("outer-again");
      expect((await shell.environment()).TOKEN).toBe(AWKWARD);
      expect(p.auditRecords()).toHaveLength(reads);
    });

    test("Ctrl-C gives up on a slow provider, and the last project is still unloaded", async () => {
      let requests = 0;
      const server = Bun.serve({
        hostname: "127.0.0.1",
        port: 0,
        fetch() {
          requests++;
          return new Promise<Response>(() => {});
        },
      });
      try {
        const p = await allowed(CONFIG, {
          "slow/.obsidian/config.yaml": "secrets: { routing: { fallback: vault } }\nrun: { env: { A: '${secret:a}' } }",
        });
        await p.ok("-C slow allow");
        await using shell = await openShell(name, p, { VAULT_ADDR: server.url.origin, VAULT_TOKEN: "token" });
        await shell.run(`cd ${p.root}`);
        shell.type("cd slow\n");
        await until(() => requests > 0);
        const shown = shell.output().length;
        shell.type(CTRL_C);
        await until(() => shell.output().includes("]> ", shown));
        const asked = requests;
        expect((await shell.environment()).TOKEN).toBeUndefined();
        expect(requests).toBe(asked);
        expect(shell.output().slice(shown)).toContain("unloaded:");
        expect(await shell.run("cd ..")).toContain("loaded development");
      } finally {
        await server.stop(true);
      }
    });

    test("takes an awkward folder name, and survives the folder's removal", async () => {
      const folder = "it's $(touch pwned) \\ * é";
      const p = project("", { [`odd/${folder}/.obsidian/config.yaml`]: "run: { env: { A: one } }" });
      await using shell = await openShell(name, p);
      expect(await shell.run(`cd ${p.root}/odd/*; obs allow`)).toContain("loaded development: +A");
      await shell.run(`rm -r ${p.root}/odd`);
      expect(await shell.run("true")).not.toContain("obs:");
      await shell.run("cd");
      expect((await shell.environment()).A).toBeUndefined();
    });

    test("tracing shows no secret", async () => {
      const p = await allowed();
      await using shell = await openShell(name, p);
      await shell.run(name === "fish" ? "set fish_trace 1" : "set -aux");
      expect(await shell.run(`cd ${p.root}`)).not.toContain("pwned");
      expect((await shell.environment()).TOKEN).toBe(AWKWARD);
    });

    if (name === "fish") return;
    test("a read-only variable stops all of the load", async () => {
      const p = await allowed();
      await using shell = await openShell(name, p);
      expect(await shell.run(`readonly MODE=fixed; cd ${p.root}`)).toContain("read-only in this shell");
      expect(await shell.run("cd sub")).not.toContain("obs:");
      expect((await shell.environment()).TOKEN).toBeUndefined();
    });
  });
}
