import { describe, expect, test } from "bun:test";
import fc from "fast-check";
import { parse as parseWithOtherLibrary } from "yaml";
import { parseDocument } from "../../src/config/formats/index.ts";
import { printYaml } from "../../src/config/formats/print-yaml.ts";
import { sameContent } from "../../src/config/nodes.ts";
import { dedent, Project } from "../support/project.ts";

const FORMATS = ["yaml", "json", "toml"] as const;
const SHOW = "config show --resolved --json";

const withFile = (format: string, content: string | Uint8Array) =>
  new Project({ [`.obsidian/config.${format}`]: content });
const tree = (format: string, content: string | Uint8Array) => withFile(format, content).json(SHOW);
const read = (format: (typeof FORMATS)[number], text: string) =>
  parseDocument(Buffer.from(text), format, { source: "file", layer: "project" });

async function errorsOf(format: string, content: string | Uint8Array) {
  const { status, stdout, stderr } = await withFile(format, content).obs(SHOW);
  expect({ status, stdout }).toEqual({ status: 1, stdout: "" });
  return JSON.parse(stderr).errors;
}

async function linesOf(format: string, content: string) {
  const leaves = await withFile(format, content).json("config show --provenance --json");
  return Object.fromEntries(Object.entries<any>(leaves).map(([key, { line }]) => [key, line]));
}

const SAMPLES = {
  yaml: dedent(`
    # A comment
    name: café 😀
    db:
      port: 5432
      tls: true
    hosts:
      - a
      - b
    `),
  json: dedent(`
    { // A comment
      "name": "café 😀",
      "db": {
        "port": 5432,
        "tls": true, },
      "hosts": [ /* another */
        "a",
        "b", ],
    }
    `),
  toml: dedent(`
    # A comment
    name = "café 😀"

    db.port = 5432
    db.tls = true
    hosts = [
      "a",
      "b",
    ]
    `),
};

describe.each(FORMATS)("%s", (format) => {
  const sample = SAMPLES[format];

  test("reads the same however an editor saved it", async () => {
    const utf16 = Buffer.from(`\uFEFF${sample.replaceAll("\n", "\r\n")}`, "utf16le");
    const saved = [sample, `\uFEFF${sample}`, sample.replaceAll("\n", "\r\n"), utf16, Buffer.from(utf16).swap16()];
    for (const result of await Promise.all(saved.map((content) => tree(format, content)))) {
      expect(result).toEqual({ name: "café 😀", db: { port: 5432, tls: true }, hosts: ["a", "b"] });
    }
  });

  test("knows the line of each value", async () => {
    expect(await linesOf(format, sample)).toEqual({ name: 2, "db.port": 4, "db.tls": 5, "hosts[0]": 7, "hosts[1]": 8 });
  });

  test("an empty or comment-only file is an empty layer", async () => {
    expect(await tree(format, "")).toEqual({});
    expect(await tree(format, format === "json" ? "// nothing\n" : "# nothing\n")).toEqual({});
  });

  test("numbers keep their digits", async () => {
    const content = {
      yaml: "id: 1234567890123456789\nversion: 1.10",
      json: '{"id": 1234567890123456789, "version": 1.10}',
      toml: "id = 1_234_567_890_123_456_789\nversion = 1.10",
    };
    const p = withFile(format, content[format]);
    expect(await p.ok(SHOW)).toContain('"id": 1234567890123456789');
    expect(await p.ok("config get version")).toBe("1.10\n");
  });

  test("all duplicate keys are reported, each with both lines", async () => {
    const content = {
      yaml: 'a: 1\n"a": 2\nb:\n  c: 1\n  c: 2',
      json: '{"a": 1,\n"a": 2,\n"b": {\n"c": 1,\n"c": 2}}',
      toml: 'a = 1\n"a" = 2\n[b]\nc = 1\nc = 2',
    };
    expect(await errorsOf(format, content[format])).toMatchObject([
      { code: "config_syntax", key: "a", line: 2, column: 1, message: expect.stringMatching(/line 1 .* line 2/) },
      { code: "config_syntax", key: "b.c", line: 5, message: expect.stringMatching(/line 4 .* line 5/) },
    ]);
  });

  test("nesting is refused past 100 levels, however deep", async () => {
    const nested = (levels: number) => {
      const lists = `${"[".repeat(levels - 1)}1${"]".repeat(levels - 1)}`;
      return { yaml: `a: ${lists}`, json: `{"a": ${lists}}`, toml: `a = ${lists}` }[format];
    };
    expect((await tree(format, nested(100))).a.flat(Infinity)).toEqual([1]);
    for (const levels of [101, 200_000]) {
      const message = expect.stringContaining("100 levels");
      expect(await errorsOf(format, nested(levels))).toMatchObject([{ code: "limit_exceeded", line: 1, message }]);
    }
  });

  test("any text gives a tree or errors with places", async () => {
    const words = [": ", "- ", "&a ", "*a", "<<: ", "!!int ", "---\n", "a=1\n", "a.b=1\n", "[a]\n", "[[a]]\n", '"a":'];
    const unit = fc.constantFrom(..."a1 \n#?'\"\\|>[]{},!=.", ...words);
    const property = fc.asyncProperty(fc.string({ unit, maxLength: 12 }), async (text) => {
      for (const { place, hint } of (await read(format, text)).errors) {
        expect(place!.line).toBeWithin(1, text.split("\n").length + 1);
        expect(hint).toBeString();
      }
    });
    await fc.assert(property, { seed: 1, numRuns: 1500 });
  });
});

test.each([
  ["yaml", "a: 1\npassword: !hunter2 x", 2],
  ["yaml", "password: !hunter2!x y", 1],
  ["yaml", "password: !hunter2^ x", 1],
  ["yaml", "password: *hunter2", 1],
  ["yaml", "password: !!int hunter2", 1],
  ["yaml", 'password: "hunter2\\q"', 1],
  ["yaml", "password: hunter2: x", 1],
  ["yaml", "password: {{ hunter2 }}", 1],
  ["yaml", "a:\n\tpassword: hunter2", 2],
  ["yaml", "a: &hunter2 [*hunter2]", 1],
  ["yaml", "a:\n  <<: hunter2", 2],
  ["yaml", "a: 1\n# next\n---\npassword: hunter2", 3],
  ["json", '{\n"password": hunter2}', 2],
  ["json", '{"password": "hunter2', 1],
  ["json", '{"a": 1}\n"hunter2"', 2],
  ["toml", "a = 1\npassword = hunter2", 2],
  ["toml", 'password = "hunter2\\q"', 1],
])("bad %s is placed and not quoted: %j", async (format, content, line) => {
  const errors = await errorsOf(format, content);
  const source = expect.stringContaining(`config.${format}`);
  expect(errors).toMatchObject([{ code: "config_syntax", source, line, hint: expect.any(String) }]);
  expect(JSON.stringify(errors)).not.toContain("hunter2");
});

test.each([
  ["yaml", "```yaml\na: 1\n```", "Markdown code fence", 1],
  ["yaml", "a:\u00A01\nb:\n  c: 2", "no-break space", 1],
  ["yaml", "a:\n\u00A0\u00A0b: 1", "no-break space", 2],
  ["toml", "a = 1\nb\u00A0= 2", "no-break space", 2],
  ["json", '{\n<<<<<<< HEAD\n"a": 1\n}', "merge conflict", 2],
])("a leftover of pasting or merging is named in %s: %j", async (format, content, what, line) => {
  expect(await errorsOf(format, content)).toMatchObject([{ line, message: expect.stringContaining(what) }]);
});

test("a file in a legacy encoding is refused at its line", async () => {
  const errors = await errorsOf("yaml", Buffer.from("a: 1\nb: café\n", "latin1"));
  expect(errors).toMatchObject([{ code: "config_syntax", line: 2 }]);
});

test("more than a million nodes are refused", async () => {
  const items = `[${"1,".repeat(1_000_001)}1]`;
  const refusal = [{ code: "limit_exceeded", message: expect.stringContaining("a million nodes") }];
  expect(await errorsOf("json", `{"a": ${items}}`)).toMatchObject(refusal);
  expect(await errorsOf("toml", `a = ${items}`)).toMatchObject(refusal);
});

describe("YAML", () => {
  test("is version 1.2, and keys are their text", async () => {
    const content = `
      text: [no, on, 2024-01-02, 12:30, .inf, .nan, 1_000, "true", !!str 5, ! 6]
      typed: [True, ~, 0x1F, 0o17, 1e3, !!int "7", !!float 1]
      keys: { 007: a, 1.10: b, null: c, "<<": d }
      empty:
      `;
    expect(await tree("yml", content)).toEqual({
      text: ["no", "on", "2024-01-02", "12:30", ".inf", ".nan", "1_000", "true", "5", "6"],
      typed: [true, null, 31, 15, 1000, 7, 1],
      keys: { "007": "a", "1.10": "b", null: "c", "<<": "d" },
      empty: null,
    });
  });

  test("own keys win over merged ones, and earlier maps over later ones", async () => {
    const content = `
      a: &a { x: 1, y: 1 }
      b: &b { y: 2, z: &two 2 }
      c:
        x: 3
        <<: [*a, *b]
      d: *two
      `;
    expect(await tree("yaml", content)).toMatchObject({ c: { x: 3, y: 1, z: 2 }, d: 2 });
    expect(await linesOf("yaml", content)).toMatchObject({ "c.x": 4, "c.y": 1, "c.z": 2, d: 6 });
  });

  test("an empty item and a block are placed at their dash", async () => {
    const content = "a:\n  -\n  # - not this\n  -\n  - |\n    text\n  - b";
    expect(await linesOf("yaml", content)).toEqual({ "a[0]": 2, "a[1]": 4, "a[2]": 5, "a[3]": 7 });
  });

  const chain = (length: number, link: (alias: string) => string) =>
    `a0: &a0 {x: 1}\n${Array.from({ length }, (_, i) => `a${i + 1}: &a${i + 1} ${link(`*a${i}`)}\n`).join("")}`;

  test("aliases count as if they were written out", async () => {
    const wide = chain(30, (alias) => `[${Array(9).fill(alias)}]`);
    const deep = chain(150, (alias) => `[${alias}]`);
    expect((await errorsOf("yaml", wide))[0].message).toContain("a million nodes");
    expect((await errorsOf("yaml", deep))[0].message).toContain("100 levels");
  });

  test("a long chain of merges is not nesting", async () => {
    const content = chain(150, (alias) => `{<<: ${alias}}`);
    expect((await tree("yaml", content)).a150).toEqual({ x: 1 });
  });
});

describe("TOML", () => {
  test("has tables, lists of tables, and dates as text", async () => {
    const content = `
      when = [1979-05-27T07:32:00Z, 1979-05-27, 07:32:00, inf]
      [[servers]]
      name = "a"
      [servers.tls]
      on = true
      [[servers]]
      limits = { cpu = 0x10, disk.gb = 2 }
      [x.y]
      [x]
      z = '''[[[ # = '''
      `;
    expect(await tree("toml", content)).toEqual({
      when: ["1979-05-27T07:32:00Z", "1979-05-27", "07:32:00", "inf"],
      servers: [{ name: "a", tls: { on: true } }, { limits: { cpu: 16, disk: { gb: 2 } } }],
      x: { y: {}, z: "[[[ # = " },
    });
  });

  test("a table that is opened twice is a duplicate", async () => {
    expect(await errorsOf("toml", "[a]\nx = 1\n[a]\ny = 2")).toMatchObject([{ key: "a", line: 3 }]);
  });

  test("dotted keys count as nesting", async () => {
    expect(await errorsOf("toml", `${"a.".repeat(101)}a = 1`)).toMatchObject([{ code: "limit_exceeded" }]);
  });
});

describe("printed YAML", () => {
  test("has numbers as written, quotes where needed, and hides secrets", async () => {
    const content = `
      pin: 007
      version: 1.10
      country: "no"
      list:
        - a: 1
          b: []
      note: |
        two
        lines
      `;
    const p = withFile("yaml", `${dedent(content)}password: \${secret:db/password}\n`);
    expect(await p.ok("config show --resolved")).toBe(`${dedent(content)}password: [redacted]\n`);
  });

  test("reads back the same, here and in another parser", async () => {
    const words = ["😀", "\ud800", "no", "null", "---", "...", "1e3", "0x1", "<<"];
    const unit = fc.constantFrom(..."a0 \n\t\r:#-?'\"\\|>[]{},&*!%@`.~=\0\x85\u2028\ufeff\u00a0", ...words);
    const text = fc.oneof({ weight: 20, arbitrary: fc.string({ unit, maxLength: 6 }) }, fc.constant("k".repeat(1100)));
    const { value } = fc.letrec((tie) => ({
      value: fc.oneof(
        { maxDepth: 3 },
        text,
        fc.constantFrom(null, true, 0, -1.5, 1e21, 1e-7),
        fc.array(tie("value"), { maxLength: 3 }),
        fc.dictionary(text, tie("value"), { maxKeys: 3 }),
      ),
    }));
    const property = fc.asyncProperty(value, async (data) => {
      const { node } = await read("json", JSON.stringify(data));
      const printed = printYaml(node!);
      expect(sameContent((await read("yaml", printed)).node, node)).toBeTrue();
      expect(JSON.stringify(parseWithOtherLibrary(printed))).toBe(JSON.stringify(data));
    });
    await fc.assert(property, { seed: 1, numRuns: 500 });
  });
});
