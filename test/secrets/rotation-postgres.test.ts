import { expect, test } from "bun:test";
import { cpSync } from "node:fs";
import { join } from "node:path";
import { usePostgres } from "../support/postgres.ts";
import { project, REPOSITORY } from "../support/project.ts";
import { describeWith } from "../support/tools.ts";
import { KILL_OBS, OLD, PATH } from "./rotation-support.ts";

describeWith(["postgres", "jq"], "the PostgreSQL example", () => {
  const postgres = usePostgres();

  async function example(role: string) {
    await postgres.sql(`create role ${role} login password '${OLD}'`);
    const p = project();
    cpSync(join(REPOSITORY, "fixtures", "postgres-rotation"), p.root, { recursive: true });
    Object.assign(p.env, postgres.env, { PGUSER: role, PATH: `${postgres.bin}:${p.env.PATH}` });
    await p.setSecrets({ [PATH]: OLD });
    return { p, whoAmI: async () => (await p.ok(["run", "--", "psql", "-XwAtc", "select current_user"])).trim() };
  }

  test("the new password logs in, whatever it holds, and the old one does not", async () => {
    const { p, whoAmI } = await example("plain");
    await p.ok(`secrets rotate ${PATH} --stdin`, { stdin: `it's "a" \\ $(pass) \`word\`; --` });
    expect(await whoAmI()).toBe("plain");
    await p.ok(`secrets rotate ${PATH}`);
    expect([await whoAmI(), await postgres.canLogIn("plain", OLD)]).toEqual(["plain", false]);
  });

  test.each(["resume", "abort"])(
    "kill -9 once the server has a password that the store lacks, then --%s",
    async (how) => {
      const role = `killed_${how}`;
      const { p, whoAmI } = await example(role);
      const name = ".obsidian/hooks/set-password";
      const hook = p.read(name);
      p.write({ [name]: `${hook}${KILL_OBS}\n` });
      expect((await p.obs(`secrets rotate ${PATH}`)).signal).toBe("SIGKILL");
      expect([await p.ok(`secrets get ${PATH}`), await postgres.canLogIn(role, OLD)]).toEqual([OLD, false]);
      p.write({ [name]: hook });
      await p.ok(`secrets rotate ${PATH} --${how}`);
      expect([await whoAmI(), await postgres.canLogIn(role, OLD)]).toEqual([role, how === "abort"]);
    },
  );
});
