import { describe, expect, test } from "bun:test";
import { project } from "../support/project.ts";

const DEFAULTS = ".obsidian/env/_default.yaml";
const PRODUCTION = ".obsidian/env/production.yaml";
const outline = (explained: any) => explained.definitions.map((each: any) => `${each.status} ${each.action}`);

describe("config explain", () => {
  test("lists each definition with its include, branch, resolver and lock", async () => {
    const p = project(
      `
      $locked: [db.pool]
      db:
        $switch: "\${obs:environment}"
        $cases: { development: { pool: "\${env:POOL:-20}" } }
      `,
      {
        "system:config.yaml": "db: { pool: 1 }",
        [DEFAULTS]: "$include: ../base.yaml",
        ".obsidian/base.yaml": "db:\n  pool: 2",
      },
    );
    const explained = await p.json("config explain db.pool --json");
    expect(explained).toMatchObject({
      value: 20,
      definitions: [
        { layer: "system", line: 1, written: 1, status: "overridden" },
        { source: ".obsidian/base.yaml", line: 2, written: 2, via: [`$include at ${DEFAULTS}:1`] },
        { layer: "project", line: 4, status: "wins", via: ["$switch ${obs:environment}: case development"] },
      ],
      resolvers: [{ resolver: "env", reference: "${env:POOL:-20}", used_default: true }],
      locks: [{ key: "db.pool", layer: "project", line: 1 }],
    });
    const text = await p.ok("config explain db.pool", { env: { POOL: "7" } });
    expect(text).toStartWith("db.pool = 7\n");
    expect(text).toMatch(/wins +project +\.obsidian\/config\.yaml:4/);
    expect(text).not.toContain("the default is used");
  });

  test("explains deleted keys, maps, list items and references", async () => {
    const p = project(
      `
      limits: { $delete: [cpu], disk: 3 }
      llm: { $override: true, model: large }
      hosts: { $prepend: [first] }
      copy: \${config:limits}
      off: { $if: false, $then: 1 }
      `,
      { [DEFAULTS]: "limits: { cpu: 1, memory: 2 }\nllm: { model: small, top: 1 }\nhosts: [a, b]" },
    );
    const explain = (key: string) => p.json(`config explain ${key} --json`);
    expect(await explain("limits.cpu")).toMatchObject({ exists: false });
    expect(outline(await explain("limits.cpu"))).toEqual(["overridden set", "wins $delete"]);
    expect(outline(await explain("llm.top"))).toEqual(["overridden set", "wins $override"]);
    expect(outline(await explain("llm.model"))).toEqual(["overridden set", "applied $override", "wins set"]);
    expect(outline(await explain("off"))).toEqual(["applied nothing"]);
    const limits = await explain("limits");
    expect(outline(limits)).toEqual(["merged merge", "applied $delete", "merged merge"]);
    expect(limits.leaves.map((leaf: any) => leaf.layer)).toEqual(["environment", "project"]);
    expect(outline(await explain("hosts[0]"))).toEqual(["merged set", "wins $prepend"]);
    expect(outline(await explain("hosts.2"))).toEqual(["wins set", "merged $prepend"]);
    const copy = await explain("copy.memory");
    expect(outline(copy)).toEqual(["wins reference"]);
    expect(copy).toMatchObject({ value: 2, reads: [{ key: "limits.memory", definitions: [{ source: DEFAULTS }] }] });
    for (const key of ["limits.dsk", "hosts[9]", "copy.none", "llm.none"]) {
      expect((await p.obs(`config explain ${key}`)).stderr).toContain("config_key_not_found");
    }
  });

  test("prints no secret that lost or stands in for one, and --reveal fetches only the winner", async () => {
    const p = project(
      `
      db: { password: "\${secret:db/new:-LEAK1}" }
      url: "x://\${config:db.password}"
      secrets: { providers: { v: { type: vault, auth: { type: token, token: "\${env:T:-LEAK2}" } } } }
      `,
      {
        "user:config.yaml": "db: { password: LEAK3 }\nsecrets: { providers: { v: { auth: { token: LEAK4 } } } }",
        [DEFAULTS]: "db: { password: '${secret:db/old}' }",
      },
    );
    await p.setSecrets({ "db/new": "the-winner", "db/old": "LEAK5" });
    const overrides = [
      [],
      ["--set", 'db={"password":"LEAK6"}'],
      ["--set=db.password=LEAK7", "--set=db.password=LEAK8"],
    ];
    for (const key of ["db", "db.password", "url", "secrets.providers.v.auth.token"]) {
      for (const flags of [...overrides, ["--json", "--set=url=LEAK9"]]) {
        const { status, stdout, stderr } = await p.obs(["config", "explain", key, ...flags]);
        expect(stdout + stderr).not.toContain("LEAK");
        expect([status, stdout.includes("[redacted]")]).toEqual([0, true]);
      }
    }
    const reads = () => p.auditRecords().flatMap((record) => (record.action === "read" ? record.path : []));
    expect(reads()).toEqual([]);
    const revealed = await p.ok("config explain db.password --reveal");
    expect(revealed).toStartWith("db.password = the-winner\n");
    expect(revealed).not.toContain("LEAK");
    expect(reads()).toEqual(["db/new"]);
  });

  test("works while other keys are broken, and says why a key has no value", async () => {
    const p = project("good: 1\nunset: ${env:NOPE}\nloop: ${config:loop}\nbad: { $apend: [1] }");
    const good = await p.obs("config explain good");
    expect([good.status, good.stdout.split("\n")[0]]).toEqual([0, "good = 1"]);
    expect(good.stderr).toContain("$apend");
    expect(await p.ok("config explain unset")).toContain("the variable NOPE is not set");
    expect((await p.json("config explain loop --json")).error.code).toBe("config_cycle");
  });
});

describe("config diff", () => {
  const files = {
    [DEFAULTS]: "port: 1\nsame: x\ntoken: ${secret:token}\ndebug: true\npassword: ${secret:a}",
    [PRODUCTION]: "port: 2\nhost: ${env:HOST}\ndebug: { $delete: true }\npassword: ${secret:b:-LEAK}",
  };

  test("shows each side's origin, fetches nothing and passes over an unset variable", async () => {
    const p = project("", files);
    const { differences, unchecked } = await p.json("config diff development production --json");
    expect(differences).toMatchObject([
      { key: "port", from: { value: 1, source: DEFAULTS, line: 1 }, to: { value: 2, source: PRODUCTION, line: 1 } },
      { key: "debug", from: { value: true }, to: null },
      { key: "password", from: { value: "[redacted]" }, to: { value: "[redacted]" } },
      { key: "host", from: null, to: { value: "${env:HOST}", unresolved: "the variable HOST is not set" } },
    ]);
    expect(unchecked).toEqual(["token"]);
    expect(await p.ok("config diff development production")).toMatch(/^port\n +development +1 .*\n +production +2 /);
    expect(p.auditRecords()).toEqual([]);
  });

  test("--reveal compares the stores, and a missing secret is a difference", async () => {
    const p = project("", files);
    await p.setSecrets({ token: "one" });
    await p.setSecrets({ token: "two", b: "bee" }, "-e", "production");
    const { differences } = await p.json("config diff development production --json --reveal");
    const at = (key: string) => differences.find((each: any) => each.key === key);
    expect(at("token")).toMatchObject({ from: { value: "one" }, to: { value: "two" } });
    expect(at("password")).toMatchObject({ from: { value: "${secret:a}" }, to: { value: "bee" } });
  });

  test("refuses an unknown environment and a file that cannot be read", async () => {
    const p = project("", { [PRODUCTION]: "a: [" });
    expect((await p.obs("config diff development prod")).stderr).toContain("unknown_environment");
    expect(await p.obs("config diff development production")).toMatchObject({ status: 1, stdout: "" });
  });
});
