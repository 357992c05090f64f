import { describe, expect, test } from "bun:test";
import { readdirSync } from "node:fs";
import { parse } from "yaml";
import { Outline } from "../../src/config/formats/yaml-outline.ts";
import { project } from "../support/project.ts";

const SCHEMA = ".obsidian/schema.json";
const LOWER = ".obsidian/env/_default.yaml";

describe("merging", () => {
  test.concurrent("a key with nothing under it warns of what it erases, and a written null does not", async () => {
    const p = project("run:\n  env:\n    # A: 2\nhosts:\nb: null\nc: ~\nd:\nhooks:\n  handlers:\n", {
      [LOWER]: "run: {env: {A: 1}}\nhosts: [a]\nb: {x: 1}\nc: [1]\nhooks: {handlers: [{event: a, run: b}]}",
    });
    const { stderr } = await p.obs("run -- true");
    expect(stderr).toContain(`erases the map that ${LOWER}:1`);
    expect(stderr).toContain(`erases the list that ${LOWER}:2`);
    expect(stderr.match(/erases/g)).toHaveLength(2);
    p.write({ ".obsidian/config.yaml": "profiles:\n  none:\n  ci:\n    env:\n" });
    expect((await p.obs("run -- true")).stderr).toContain("profiles.ci.env");
  });

  test.concurrent("--set finds a key with dots in it", async () => {
    const p = project("labels: {team.io/tier: a, x.y: {z: 1}, both.ways: 1, both: {ways: 1}}");
    const sets = "--set labels.team.io/tier=b --set labels.x.y.new=2 --set labels.both.ways=2";
    expect(await p.json(`config get labels --json ${sets}`)).toEqual({
      "team.io/tier": "b",
      "x.y": { z: 1, new: 2 },
      "both.ways": 1,
      both: { ways: 2 },
    });
  });

  test.concurrent("a file with a near name gets a warning", async () => {
    const names = ["schema.JSON", "Instance.yaml", "env/development.yml.txt"];
    const p = project("", Object.fromEntries(names.map((name) => [`.obsidian/${name}`, "{}"])));
    for (const command of ["config validate", "run -- true"]) {
      const { stderr } = await p.obs(command);
      for (const name of names) expect(stderr).toContain(name);
    }
    p.write({ "inner/.obsidian/config.YAML": "a: 1" });
    expect((await p.obs("-C inner config show")).stderr).toContain("Name it config.yaml");
  });
});

describe("errors", () => {
  test.concurrent("the shell's other operators are told apart from :-", async () => {
    const forms = ["X-d", "X:?why", "X?why not", "X:=d", "X=d", "X:+d", "X-/tmp", "X-http://a", "X-db.local"];
    const p = project(forms.map((form, index) => `k${index}: "\${env:${form}}"`).join("\n"));
    expect((await p.obs("config show")).stderr.match(/only :-/g)).toHaveLength(forms.length);
    p.write({ ".obsidian/config.yaml": `a: \${env:X-d}\nb: "\${env:X?1:2}"\nc: \${env:X??3}` });
    expect(await p.json("config show --json", { env: { "X-d": "v", X: "x" } })).toEqual({ a: "v", b: 1, c: "x" });
  });

  test.concurrent.each(["run npm --version", "run npm -h", "deploy --version 2 -- true", "secrets get a --version 2"])(
    "obs %s is a usage error",
    async (line) => {
      const { status, stdout, stderr } = await project().obs(line);
      expect([status === 0, stdout]).toEqual([false, ""]);
      expect(stderr).toContain("[usage]");
    },
  );

  test.concurrent("bad JSON has a position, and a reserved key says that it is one", async () => {
    const p = project();
    expect((await p.obs('hooks emit a:b --data {"a":1,}')).stderr).toContain("--data:1:8");
    expect((await p.obs('deploy --data {"a":1,} -- true')).stderr).toContain("--data:1:8");
    p.write({ ".obsidian/config.yaml": "environments: {production: {a: 1}}\nrun: {env: 1}" });
    const { stderr } = await p.obs("config validate");
    expect(stderr).toContain("obs reserves the top-level key environments");
    expect(stderr).not.toContain("Correct it");
  });
});

describe.if(process.platform === "linux")("not UTF-8", () => {
  test.concurrent("a project's folder is refused, and the project above it is left alone", async () => {
    const p = project("a: 1");
    const inner = await p.shell(`mkdir -p $'caf\\xe9'/.obsidian/env; cd caf*; echo v | obs secrets set k`);
    expect(inner.stderr).toContain("is not UTF-8");
    expect(readdirSync(p.path(".obsidian"))).toEqual(["config.yaml"]);
    const plain = await p.shell(`mkdir $'x\\xe9'; cd x*; obs config get a; obs init; ls .. | wc -l`);
    expect(plain.stdout).toBe("1\n2\n");
  });

  test.concurrent("a variable or argument is refused, and a real U+FFFD is not", async () => {
    const p = project("a: ${env:A:-}\nb: ${computed:env.B ?? 1}");
    const lines = ["A=$V obs config show", "B=$V obs config show", "OBSIDIAN__C=$V obs config show"];
    for (const line of [...lines, "obs config show --set c=$V"]) {
      expect((await p.shell(`V=$'caf\\xe9'; ${line}`)).stderr).toContain("is not UTF-8");
    }
    expect(await p.ok("config get a --set c=\uFFFD", { env: { A: "\uFFFD" } })).toBe("\uFFFD\n");
  });
});

describe("YAML", () => {
  test.concurrent("lines inside brackets may have any indentation", async () => {
    const text = `hosts: [\n  a,\n  b\n]\nm:\n  n: &x { # it's ]\n"k": 'v]', l: [\nit's,\n\t2,\n]\n}\n  t: |\n    u: [\n    v\n    ]\nz: 1\n`;
    const p = project(text);
    expect(await p.json("config show --json")).toEqual({
      hosts: ["a", "b"],
      m: { n: { k: "v]", l: ["it's", 2] }, t: "u: [\nv\n]\n" },
      z: 1,
    });
    expect((await p.json("config show --provenance --json")).z.line).toBe(16);
    p.write({ ".obsidian/config.yaml": "a: [1,\nb: 2\n" });
    expect((await p.obs("config show")).stderr).toContain("config.yaml:2");
  });

  test.each([
    "a: |\n  - 1\n  - 2\n\n  b: [1, 2]\nc: 1",
    'a: "x\n  - 1, 2\n  b: 3"\nc: [\'a,b\', "c,\\"d", [1,], {}] # d, e',
    "- a: 1\n  b:\n  - - x, y\n      - z\n- 'k': v # l: m",
  ])("the quick count of nodes is never too high: %j", (text) => {
    const count = (value: any): number =>
      typeof value === "object" ? Object.values(value).reduce((sum: number, each) => sum + 1 + count(each), 0) : 0;
    expect(new Outline(text, count(parse(text))).overflow).toBeUndefined();
    expect(new Outline(text, 1).overflow).toBeDefined();
  });

  test.concurrent("too many items are refused before the parser reaches the file's end", async () => {
    for (const text of [`a:\n${"- 1\n".repeat(1_100_000)}"`, `a: [${"1,".repeat(1_100_000)}"`]) {
      expect((await project(text).obs("config validate")).stderr).toContain("a million nodes");
    }
  });
});

describe("schemas", () => {
  async function faultyKeys(schema: object, config: object) {
    const p = project(JSON.stringify(config), { [SCHEMA]: JSON.stringify(schema) });
    const { stderr } = await p.obs("config show --json");
    return JSON.parse(stderr).errors.map(({ key, message }: any) => key ?? message);
  }

  test.concurrent.each(["schema#", "draft-04/schema#"])("json-schema.org/%s is read", async (name) => {
    const above = { minimum: 1, exclusiveMinimum: true };
    const properties = {
      a: above,
      b: above,
      c: { maximum: 1, exclusiveMaximum: false },
      d: { $ref: "#/definitions/d" },
    };
    const schema = { $schema: `http://json-schema.org/${name}`, id: "http://example.test/s", properties };
    const definitions = { d: { type: "string" } };
    expect(await faultyKeys({ ...schema, definitions }, { a: 1, b: 2, c: 1, d: 1 })).toEqual(["a", "d"]);
  });

  test.concurrent("patterns of other dialects keep their meaning", async () => {
    const cases = [
      ["^a\\-b\\_\\:$", "a-b_:", "ab"],
      ["^[\\w-.\\@]+$", "a-.@", "a b"],
      ["^[a\\-z]\\-$", "--", "b-"],
      ["\\A[[:alpha:]-]+\\z", "a-b", "a1"],
      ["(?i)^(?P<n>ab){2}{x}$", "ABab{x}", "ab{x}"],
    ];
    const properties = Object.fromEntries(cases.map(([pattern], index) => [`k${index}`, { items: { pattern } }]));
    const config = Object.fromEntries(cases.map(([, ...values], index) => [`k${index}`, values]));
    const schema = { properties, patternProperties: { "^x\\-": false } };
    expect(await faultyKeys(schema, { ...config, "x-a": 1 })).toEqual([...cases.map((_, at) => `k${at}[1]`), "x-a"]);
  });

  test.concurrent("uniqueItems and unknown keys are checked at scale", async () => {
    const many = Array.from({ length: 10_000 }, (_, id) => ({ id, tags: [id] }));
    const config = { a: many, b: [...many, { tags: [9999], id: 9999 }], c: [1, "1", [1], { 0: 1 }], d: [[1], [1]] };
    expect(await faultyKeys({ additionalProperties: { uniqueItems: true } }, config)).toEqual(["b", "d"]);
    const keys = (stem: string) => Object.fromEntries(many.slice(0, 1000).map(({ id }) => [stem + id, true]));
    expect(await faultyKeys({ properties: keys("known"), additionalProperties: false }, keys("other"))).toHaveLength(
      1000,
    );
  });
});

test.concurrent("every command warns of gates under a misspelt key, once, and leaves the user's own keys alone", async () => {
  const p = project("hook: { handlers: [{ event: 'task:execute:before', run: exit 1 }] }\nbooks: { shelf: 1 }");
  for (const command of ["run -- true", "hooks emit my:event", "config validate"]) {
    const { stdout, stderr } = await p.obs(command);
    expect(`${stdout}${stderr}`.match(/does not read the key \w+/g)).toEqual(["does not read the key hook"]);
  }
});

test.concurrent("secrets set NAME=VALUE is refused without repeating the value", async () => {
  const p = project();
  const { status, stderr } = await p.obs("secrets set API_KEY=hunter2", { stdin: "" });
  expect([status, stderr.includes("hunter2")]).toEqual([1, false]);
  expect(stderr).toContain("NAME=VALUE");
  await p.ok("secrets set ldap/cn=admin", { stdin: "a-made-up-value" });
  expect((await p.obs("secrets list ldap")).stderr).toContain("end it with /");
});
