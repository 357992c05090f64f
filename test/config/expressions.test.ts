import { expect, test } from "bun:test";
import { cpus, hostname } from "node:os";
import { evaluate } from "../../src/config/expression/index.ts";
import { Project } from "../support/project.ts";

const env = { NODE_ENV: "production", PORT: "8080", HOSTS: "a, b", PASSWORD: "hunter2" };
const SHOW = "config show --resolved --json";

const withConfig = (config: object) => new Project({ ".obsidian/config.json": JSON.stringify(config, null, 1) });
const computedKeys = (sources: string[]) =>
  Object.fromEntries(sources.map((source, index) => [`e${index}`, `\${computed:${source}}`]));

async function expectValues(cases: [source: string, value: unknown][]) {
  const tree = await withConfig(computedKeys(cases.map(([source]) => source))).json(SHOW, { env });
  expect(cases.map(([source], index) => [source, tree[`e${index}`]])).toEqual(cases);
}

/** Each error names its key and line, says `part` in its message or hint, and shows no variable's value. */
async function expectErrors(code: string, cases: [source: string, part: string][]) {
  const { status, stdout, stderr } = await withConfig(computedKeys(cases.map(([source]) => source))).obs(SHOW, { env });
  expect({ status, stdout }).toEqual({ status: 1, stdout: "" });
  expect(stderr).not.toContain(env.PASSWORD);
  const { errors } = JSON.parse(stderr);
  cases.forEach(([source, part], index) => {
    const error = errors.find((each: any) => each.key === `e${index}`);
    expect({ ...error, source }).toMatchObject({ source, code, line: index + 2 });
    expect(`${error.message} ${error.hint}`).toContain(part);
  });
}

test("operators and literals work as in JavaScript, and keep their type", () =>
  expectValues([
    ["1 + 2 * 3 ** 2 % 5", 4],
    ["7 / 2", 3.5],
    ["1 | -(1 << 4)", -15],
    ["'a' + 1", "a1"],
    ["env.PORT + 1", "80801"],
    ["env.PORT == 8080 && env.PORT !== 8080", true],
    ["env.PORT > 1024 ? 'high' : 'low'", "high"],
    ["!env.UNSET", true],
    ["typeof env.UNSET", "undefined"],
    ["[1, 'a', [null]]", [1, "a", [null]]],
    ["env.UNSET?.trim().length ?? 'none'", "none"],
    ["true || env.UNSET.length", true],
    ["environment", "development"],
    ["env['NODE' + '_ENV']", "production"],
    ["env.constructor ?? env.__proto__ ?? 'plain'", "plain"],
    [`${"1+".repeat(1000)}1`, 1001],
  ]));

test("functions and methods", () =>
  expectValues([
    ["Math.min(os.cpus().length * 2, 16)", Math.min(cpus().length * 2, 16)],
    ["os.hostname()", hostname()],
    ["os.totalmem() >= os.freemem()", true],
    ["Math.round(Math.PI * 100)", 314],
    ["Number(env.PORT) + 1", 8081],
    ["Number(env.UNSET) || 80", 80],
    ["[parseInt('ff', 16), parseFloat('1.5s'), String(1), Boolean('')]", [255, 1.5, "1", false]],
    ["env.HOSTS.replaceAll(' ', '').split(',').concat(['c']).reverse()", ["c", "b", "a"]],
    ["env.NODE_ENV.slice(0, 4).toUpperCase().padEnd(6, '.')", "PROD.."],
    ["['staging', 'production'].includes(env.NODE_ENV)", true],
    ["[1, 2].join('-') + 'ab'[1] + 'ab'.at(-2)", "1-2ba"],
    ["(2 / 3).toFixed(2) + (255).toString(16)", "0.67ff"],
    ["'a-b'.replace('-', '$&$$')", "a$&$$b"],
    ["encodeURIComponent('a b/c')", "a%20b%2Fc"],
  ]));

test("large integers stay exact", async () => {
  const p = withConfig(computedKeys(["9007199254740993 + 2", "2 ** 64"]));
  expect(await p.ok("config get e0")).toBe("9007199254740995\n");
  expect(await p.ok("config get e1")).toBe("18446744073709551616\n");
});

test("bare names are variables in env expressions", async () => {
  const p = withConfig({
    production: "${env:NODE_ENV === 'production'}",
    model: { $if: "${env:UNSET === undefined && PORT > 80}", $then: "large", $else: "small" },
  });
  expect(await p.json(SHOW, { env })).toEqual({ production: true, model: "large" });
});

test("a nested reference is a value, never code", async () => {
  const p = withConfig({
    db: { pool: 4, hosts: ["a", "b"] },
    total: "${computed:${config:db.pool} * ${config:db.hosts}.length}",
    text: "${computed:${env:CODE}.toUpperCase()}",
  });
  const tree = await p.json(SHOW, { env: { CODE: "os.hostname()" } });
  expect(tree).toMatchObject({ total: 8, text: "OS.HOSTNAME()" });
});

test("mistakes are explained without showing a value", () =>
  expectErrors("config_expression", [
    ["1 +", "incomplete"],
    ["1 2", "character 3"],
    ["Mth.max(1)", "Did you mean Math?"],
    ["Math.flor(1)", "Did you mean floor?"],
    ["env.PASSWORD.lenght", "Did you mean length?"],
    ["parseint('1')", "Did you mean parseInt?"],
    ["PORT * 2", "env.PORT"],
    ["os.cpus.length", "cpus(...)"],
    ["env.PASSWORD * 2", "NaN"],
    ["1 / 0", "infinite"],
    ["'host-' + env.UNSET", "unset"],
    ["env.UNSET.trim()", "unset"],
    ["[env.UNSET]", "unset"],
    ["[1] + 1", "a list"],
    ["0755", "start with 0"],
    ["'a'.repeat(-1)", "out of range"],
    ["Math[env.PASSWORD]()", "no function"],
    ["'a'[env.PASSWORD]", "no member"],
  ]));

test("nothing else is reachable", () =>
  expectErrors("config_expression", [
    ["process.env", "unknown name"],
    ["globalThis", "unknown name"],
    ["require('node:os')", "not a function"],
    ["eval('1')", "not a function"],
    ["import('node:os')", "import"],
    ["''.constructor", "no member"],
    ["[]['__pro' + 'to__']", "no member"],
    ["Math.max.constructor('return 1')", "is a function"],
    ["Number.constructor('return 1')", "no function"],
    ["os.setPriority(0)", "no function"],
    ["env", "not a value"],
    ["this", "this"],
    ["new Date()", "new"],
    ["true || (x => x)", "a function"],
    ["/a/.test('a')", "regular expression"],
    ["env.A = 1", "assignment"],
    ["delete env.A", "delete"],
  ]));

test("size and nesting are bounded", async () => {
  const cases: [string, string][] = [
    [`'${"é".repeat(2048)}'`, "4 KiB"],
    [`${"(".repeat(2000)}1${")".repeat(2000)}`, "100 levels"],
    [`${"!".repeat(101)}1`, "100 levels"],
    ["'a'.repeat(1e9)", "1 MiB"],
    ["'a'.padStart(1e9)", "1 MiB"],
    ["'a'.repeat(1e6) + 'a'.repeat(1e6)", "1 MiB"],
    ["'a'.repeat(1e6).concat('a'.repeat(1e6))", "1 MiB"],
    ["'a'.repeat(1e4).replaceAll('a', 'b'.repeat(1e4))", "1 MiB"],
    ["'a'.repeat(1e4).split('').join('b'.repeat(1e4))", "1 MiB"],
    [`'a'.repeat(1e6)${".toUpperCase()".repeat(20)}`, "8 MiB"],
    ["'a'.repeat(1e6).includes('a'.repeat(5e5) + 'b')", "8 MiB"],
  ];
  // A limit ends the load, so each needs a run of its own.
  await Promise.all(cases.map((each) => expectErrors("limit_exceeded", [each])));
});

const bound = new Map<string, any>([["items", Object.freeze([2, 1])]]);
const scope = { variables: env, environment: "test", bareNamesAreVariables: false, bound };

test("template strings, and which variables were read", () => {
  const read: string[] = [];
  const source = "`${NODE_ENV}:${env.UNSET ?? items[0]}${false ? PORT : ''}`";
  const onVariable = (name: string) => read.push(name);
  expect(evaluate(source, { ...scope, bareNamesAreVariables: true, onVariable })).toBe("production:2");
  expect(read).toEqual(["NODE_ENV", "UNSET"]);
});
