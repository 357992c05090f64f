import { expect, test } from "bun:test";
import fc from "fast-check";
import { errorsOf, merged, resolved } from "../support/config.ts";
import { project } from "../support/project.ts";

test.each([
  ["maps merge", "a: {x: 1, y: 1}", "a: {y: 2}", { x: 1, y: 2 }],
  ["lists replace", "a: [1, 2]", "a: [3]", [3]],
  ["null is a value", "a: {x: 1}", "a: null", null],
  ["$override", "a: {x: 1}", "a: {$override: true, y: 2}", { y: 2 }],
  ["$override alone", "a: {x: 1}", "a: {$override: true}", {}],
  ["$merge", "a: [1]", "a: {$merge: {$append: [2], $prepend: [0]}}", [0, 1, 2]],
  ["$append beside $merge: true", "a: [1]", "a: {$merge: true, $append: [2]}", [1, 2]],
  ["$remove, deeply and first", "a: [{x: 1, y: 2}, b, c]", "a: {$append: [b], $remove: [{y: 2, x: 1}, b]}", ["c", "b"]],
  ["$delete with keys", "a: {x: 1, y: {z: 1, w: 1}}", "a: {$delete: [x, y.z]}", { y: { w: 1 } }],
  ["$delete: true", "a: {x: 1, y: 2}", "a: {x: {$delete: true}}", { y: 2 }],
  [
    "markers with nothing below",
    "",
    "a: {l: {$append: [1]}, r: {$remove: [1]}, d: {$delete: true}}",
    { l: [1], r: [] },
  ],
  [
    "markers in list items",
    "",
    "a: [{$override: true, x: {$append: [1]}}, {$if: false, $then: 1}, 2]",
    [{ x: [1] }, 2],
  ],
  ["a branch over its siblings", "a: {w: 0}", "a: {$if: true, $then: {x: 2}, x: 1, y: 1}", { w: 0, x: 2, y: 1 }],
  ["a false $if adds nothing", "a: 1", "a: {$if: '${env:UNSET}', $then: 2}", 1],
  ["a marker in a branch", "a: [1]", "a: {$if: off, $then: [0], $else: {$append: [2]}}", [1, 2]],
  ["$switch", "", "a: {$switch: '${obs:environment}', $cases: {development: 1, production: 2}}", 1],
  ["$default", "", "a: {$switch: '${env:UNSET}', $cases: {x: 1}, $default: 2}", 2],
  ["other $ keys and escapes", "", "a: {$ref: x, $id: y, $$append: z}", { $ref: "x", $id: "y", $append: "z" }],
])("%s", async (_name, lower, upper, expected) => {
  expect((await merged(lower, upper)).a).toEqual(expected);
});

test("a condition may be an expression over variables", async () => {
  const config = `model: {$if: "\${env:NODE_ENV === 'production'}", $then: large, $else: small}`;
  expect(await merged("", config, {}, { NODE_ENV: "production" })).toEqual({ model: "large" });
  expect(await merged("", config)).toEqual({ model: "small" });
});

test("includes, then siblings, then the branch; paths are relative to the including file", async () => {
  const config = `
    $if: true
    $then: {c: branch}
    b: sibling
    c: sibling
    $include: [parts/base.toml, {path: ci.yaml, $if: "\${env:CI}"}, {path: gone.yaml, optional: true}]
    nested: {$include: parts/list.json}`;
  const files = {
    ".obsidian/parts/base.toml": '"$include" = "more.yaml"\na = "base"\nb = "base"',
    ".obsidian/parts/more.yaml": "d: more",
    ".obsidian/parts/list.json": "[1]",
    ".obsidian/ci.yaml": "ci: true",
  };
  expect(await merged("", config, files)).toEqual({ a: "base", b: "sibling", c: "branch", d: "more", nested: [1] });
  expect((await merged("", config, files, { CI: "1" })).ci).toBe(true);
});

test("$append in a file reached through two includes, or from two layers, is applied once", async () => {
  const files = {
    ".obsidian/a.yaml": "$include: common.yaml",
    ".obsidian/b.yaml": "$include: common.yaml",
    ".obsidian/env/_default.yaml": "$include: ../common.yaml",
    ".obsidian/common.yaml": "list: {$append: [x]}",
  };
  expect(await merged("list: [w]", "$include: [a.yaml, b.yaml]", files)).toEqual({ list: ["w", "x"] });
});

test("all the errors of one pass come together, each with its place", async () => {
  const config = `
    a: {$apend: [1]}
    b: \${secrte:x}
    c: {$switch: x, $cases: {y: 1}}
    d: {$include: gone.yaml}
    e: {$then: 1}
    f: {$if: "\${secret:x}", $then: 1}
    g: {$if: "\${env:A} == 1", $then: 1}
    h: {$append: [1]}
    i: \${env:UNSET}
    run: {evn: {}, redact: maybe}`;
  const errors = await errorsOf(project(config, { "user:config.yaml": "h: text" }));
  expect(errors.map(({ line, code }) => `${line} ${code}`).sort()).toEqual([
    "1 config_marker",
    "10 config_type",
    "10 config_unknown_key",
    "2 config_reference",
    "3 config_marker",
    "4 config_include",
    "5 config_marker",
    "6 config_reference",
    "7 config_marker",
    "8 config_marker",
    "9 config_missing_value",
  ]);
  expect(errors.map(({ hint }) => hint).join()).toMatch(/\$append\?.*\$\{secret:.*mean env\?/);
});

test("an include cycle is reported with its chain", async () => {
  const [error] = await errorsOf(project("$include: a.yaml", { ".obsidian/a.yaml": "x: {$include: config.yaml}" }));
  expect(error.code).toBe("config_cycle");
  expect(error.message).toContain(".obsidian/config.yaml -> .obsidian/a.yaml -> .obsidian/config.yaml");
});

const LOCKED = "llm: {models: [a], limit: '${config:limit}'}\nlimit: 1\n$locked: [llm.models, llm.limit, llm.absent]";

test.each([
  ["a value", "llm: {models: [b]}", []],
  ["$append", "llm: {models: {$append: [b]}}", []],
  ["a parent's $override", "llm: {$override: true}", []],
  ["a parent's $delete", "$delete: [llm]", []],
  ["a scalar for the parent", "llm: 1", []],
  ["a key locked while absent", "llm: {absent: 1}", []],
  ["a key that the locked value reads", "limit: 2", []],
  ["--set", "", ["--set", "llm.models[0]=b"]],
])("a lock holds against %s", async (_name, config, flags) => {
  const p = project(config, { "system:config.yaml": LOCKED });
  const [error] = await errorsOf(p, flags);
  expect(error).toMatchObject({ code: "config_locked", source: config ? ".obsidian/config.yaml" : "--set" });
  expect(error.message).toContain(`${p.path("system:config.yaml")}:3`);
});

test("a lock allows the same value and its neighbours, and holds against a profile", async () => {
  expect((await merged(LOCKED, "llm: {models: [a], other: 1}")).llm).toEqual({ models: ["a"], limit: 1, other: 1 });
  const p = project("profiles: {p: {env: {A: 2}}}", { "user:config.yaml": "run: {env: {A: 1, $locked: [A]}}" });
  expect((await p.obs("run -p p -- true")).stderr).toContain("config_locked");
});

test("$append in a profile adds to the list of run", async () => {
  const p = project(
    "a: {x: 1}\nb: {y: 2}\nrun: {env_from: [{config: a}]}\nprofiles: {p: {env_from: {$append: [{config: b}]}}}",
  );
  expect(await p.ok("run -p p -- printenv X Y")).toBe("1\n2\n");
});

test("validate warns of a locked value that reads a variable, of ${HOME}, and of a near miss of obs's key", async () => {
  const config = "$locked: [a]\na: ${env:HOME}\nb: ${HOME}/x\nc: $${HOME}\nsecrest: {routing: {}}\nprofile: {name: x}";
  const { warnings } = await project(config).json("config validate --json");
  expect(warnings.map(({ key }: any) => key)).toEqual(["a", "b", "secrest"]);
});

test("validate warns of ${HOME} beside an escaped reference, and not of the escaped one", async () => {
  const config = "a: $${USER} ${HOME}\nb: ${HOME} $${USER}\nc: $${USER} $${HOME}";
  const { warnings } = await project(config).json("config validate --json");
  expect(warnings.map(({ key, message }: any) => `${key}: ${message}`)).toEqual([
    "a: ${HOME} is kept as text",
    "b: ${HOME} is kept as text",
  ]);
});

test("merging follows a plain model, whatever the markers", async () => {
  const key = fc.constantFrom("a", "b", "c");
  const items = fc.array(fc.integer({ min: 0, max: 3 }), { maxLength: 3 });
  const { tree } = fc.letrec((tie) => ({
    value: fc.oneof({ maxDepth: 3 }, fc.constantFrom(1, "x", null), fc.constant({ $delete: true }), tie("tree")),
    tree: fc
      .tuple(
        fc.dictionary(key, tie("value")),
        fc.boolean(),
        fc.option(fc.oneof(items, fc.record({ $append: items, $remove: items }))),
      )
      .map(([keys, override, list]) => ({ ...keys, ...(override && { $override: true }), ...(list && { list }) })),
  }));
  const model = (base: any, top: any): any => {
    if (top === null || typeof top !== "object" || Array.isArray(top)) return top;
    if (top.$delete) return undefined;
    if (top.$append) return [...(base ?? []).filter((item: any) => !top.$remove.includes(item)), ...top.$append];
    const { $override, ...rest } = top;
    const result = !$override && typeof base === "object" ? { ...base } : {};
    for (const name of Object.keys(rest)) result[name] = model(result[name], rest[name]);
    return JSON.parse(JSON.stringify(result));
  };
  const cases = fc.sample(fc.tuple(tree, tree, tree), { seed: 7, numRuns: 400 });
  const layer = (index: number) => JSON.stringify({ ...cases.map((layers) => layers[index]) });
  const p = project(layer(2), { "system:config.json": layer(0), "user:config.yaml": layer(1) });
  expect(await resolved(p)).toEqual({ ...cases.map((layers) => layers.reduce(model, undefined)) });
});
