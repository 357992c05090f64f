import { describe, expect, test } from "bun:test";
import { symlinkSync } from "node:fs";
import { project } from "../support/project.ts";

const SCHEMA = ".obsidian/schema.yaml";
const DRAFT_07 = "$schema: http://json-schema.org/draft-07/schema#\n";

async function report(app, flags = "", options = {}) {
  return JSON.parse((await app.obs(`config validate --json ${flags}`.trim(), options)).stdout);
}

async function violations(schema, config, files = {}) {
  const { errors } = await report(project(config, { [SCHEMA]: schema, ...files }));
  return errors.map(({ key, message }) => `${key}: ${message}`);
}

const at = (rule) => `properties: { a: ${rule} }`;

describe("a violation", () => {
  test("names the key, the rule and the line that set the value, and stops a command", async () => {
    const app = project("name: app\n", {
      ".obsidian/env/production.yaml": "server:\n  host: a\n  port: 70000\n",
      [SCHEMA]: "properties:\n  server:\n    properties:\n      port:\n        maximum: 65535\n",
    });
    expect((await report(app, "-e production")).errors).toEqual([
      {
        code: "schema_violation",
        message: "the value must be at most 65535",
        key: "server.port",
        source: ".obsidian/env/production.yaml",
        line: 3,
        column: 3,
        hint: "The rule is maximum, at .obsidian/schema.yaml:5:9.",
      },
    ]);
    expect(await app.obs("run -e production -- echo started")).toMatchObject({ status: 125, stdout: "" });
    expect(await app.ok("run -- echo started")).toBe("started\n");
  });

  test("comes from the system's, the user's and the project's schema alike", async () => {
    const files = {
      "system:schema.json": '\ufeff{ // policy\r\n"required": ["a"], }',
      "user:schema.toml": 'required = ["b"]',
    };
    expect(await violations("required: [c]", "", files)).toEqual(
      ["a", "b", "c"].map((key) => `${key}: the key ${key} is required`),
    );
  });

  const S3 = "{ properties: { type: { const: s3 } }, required: [bucket] }";
  const DISK = "{ properties: { type: { const: disk } }, required: [path] }";
  test.each([
    [at("{ type: integer }"), "a: 1.5", "a: the value must be a whole number"],
    [at("{ anyOf: [{ type: string }, { type: 'null' }] }"), "a: 1", "a: the value must be text or null"],
    [at("{ anyOf: [{ type: string }, { type: integer, minimum: 2 }] }"), "a: 1", "a: the value must be at least 2"],
    [at(`{ oneOf: [${S3}, ${DISK}] }`), "a: { type: disk }", "a.path: the key a.path is required"],
    [at(`{ oneOf: [${S3}, ${DISK}] }`), "a: { type: nfs }", 'a.type: the value must be "s3" or "disk"'],
    [at("{ anyOf: [{ required: [x] }, { required: [y] }] }"), "a: {}", "a: the value must have x or y"],
    [
      at("{ oneOf: [{ minimum: 1 }, { type: string }, { maximum: 9 }] }"),
      "a: 5",
      "a: the value must fit exactly one of the alternatives, but it fits several",
    ],
    [at("{ items: { type: string } }"), "a: [x, 2]", "a[1]: the value must be text, not a number"],
    [
      at("{ contains: { const: x }, minContains: 2 }"),
      "a: [x, y]",
      "a: the value must have at least 2 items fitting contains",
    ],
    [
      at("{ propertyNames: { maxLength: 2 } }"),
      "a: { x/y~é%: 1 }",
      "a.x/y~é%: the key's name must have at most 2 characters",
    ],
    [at("{ format: ipv4 }"), "a: localhost", "a: the value must be a valid ipv4"],
    ["if: { required: [a] }\nthen: { required: [b] }", "a: 1", "b: the key b is required"],
    ["dependentRequired: { a: [b] }", "a: 1", "b: the key b is required"],
    [`${DRAFT_07}dependencies: { a: { required: [b] } }`, "a: 1", "b: the key b is required"],
    [DRAFT_07 + at("{ items: [true], additionalItems: false }"), "a: [1, 2]", "a[1]: the value must be left out"],
    [`allOf: [{ ${at("{ minimum: 2 }")} }]\nunevaluatedProperties: false`, "a: 1", "a: the value must be at least 2"],
    ["additionalProperties: false", "__proto__: 1", "__proto__: the schema does not allow the key __proto__"],
    [
      at("{ maximum: 9223372036854775807 }"),
      "a: 9223372036854775808",
      "a: the value must be at most 9223372036854775807",
    ],
    [at("{ const: 9007199254740993 }"), "a: 9007199254740992", "a: the value must be 9007199254740993"],
  ])("of %j by %j is one error", async (schema, config, expected) => {
    expect(await violations(schema, config)).toEqual([expected]);
  });

  test.each([
    [at("{ type: integer, maximum: 9223372036854775807, multipleOf: 7 }"), "a: 9223372036854775807"],
    [at("{ uniqueItems: true }"), "a: [9007199254740992, 9007199254740993]"],
    [`${DRAFT_07}definitions: { any: true }\n${at("{ $ref: '#/definitions/any', type: string }")}`, "a: 1"],
    ["additionalProperties: false", "run: { env: { A: b } }\nenvironments: [ci]"],
    ["# nothing yet", "a: 1"],
  ])("of %j is not raised by %j", async (schema, config) => {
    expect(await violations(schema, config)).toEqual([]);
  });

  test("can be of obs's own key, where the schema names it", async () => {
    expect(await violations("properties: { run: { required: [redact] } }", "run: { env: {} }")).toEqual([
      "run.redact: the key run.redact is required",
    ]);
  });

  test("is not raised for a key that an unreadable file may hold", async () => {
    const { errors } = await report(project("a: [", { [SCHEMA]: "required: [a]" }));
    expect(new Set(errors.map(({ code }) => code))).toEqual(new Set(["config_syntax"]));
  });
});

describe("$ref", () => {
  test("reaches anchors, files beside a schema that has an $id, and itself", async () => {
    const schema = `
      $id: https://example.com/app.json
      properties:
        port: { $ref: "parts/net.json#/$defs/port" }
        name: { $ref: "#name" }
        child: { $ref: "#" }
      $defs: { n: { $anchor: name, type: string } }
    `;
    const net = '{ "$defs": { "port": { "$ref": "#/$defs/low" }, "low": { "maximum": 9 } } }';
    expect(await violations(schema, "child: { port: 10, name: 1 }", { ".obsidian/parts/net.json": net })).toEqual([
      "child.port: the value must be at most 9",
      "child.name: the value must be text, not a number",
    ]);
  });

  test("stays inside the repository without --online", async () => {
    const app = project("a: 1", { [SCHEMA]: "$ref: link.json", "../outside.json": '{ "required": ["private"] }' });
    symlinkSync(app.path("../outside.json"), app.path(".obsidian/link.json"));
    expect((await report(app)).errors).toMatchObject([{ message: expect.stringContaining("outside the repository") }]);
    expect((await report(app, "--online")).errors).toMatchObject([{ key: "private" }]);
  });

  test("that doubles forty times is refused", async () => {
    const level = (n) => `  d${n}: { allOf: [{ $ref: "#/$defs/d${n + 1}" }, { $ref: "#/$defs/d${n + 1}" }] }\n`;
    const schema = `$ref: "#/$defs/d0"\n$defs:\n${Array.from({ length: 40 }, (_, n) => level(n)).join("")}  d40: true`;
    const { errors } = await report(project("", { [SCHEMA]: schema }), "--set a=1");
    expect(errors).toMatchObject([{ code: "limit_exceeded", source: SCHEMA }]);
  });
});

describe("a broken schema", () => {
  test.each([
    ["type: int", "type must be"],
    ["minimum: low", "minimum must be a number"],
    ["required: true", "required must be a list"],
    ["pattern: '('", "not a regular expression"],
    ["items: 3", "must be a map, true or false"],
    ["$ref: '#/$defs/gone'", "finds nothing"],
    ["$ref: gone.json", "no such schema"],
    ["$ref: http://127.0.0.1:9/a.json", "not a local file"],
    ["$ref: '#/properties/a'", "leads back to itself"],
    ["$schema: http://json-schema.org/draft-03/schema#", "draft"],
  ])("with %s is blamed at its line", async (line, words) => {
    const { errors } = await report(project("a: 1", { [SCHEMA]: `properties:\n  a:\n    ${line}\n` }));
    expect(errors).toMatchObject([
      { code: "schema_invalid", source: SCHEMA, line: 3, message: expect.stringContaining(words) },
    ]);
  });

  test("with a misspelt keyword gets a warning", async () => {
    const { warnings } = await report(project("", { [SCHEMA]: "requried: [a]\nx-owner: me" }));
    expect(warnings).toMatchObject([{ line: 1, hint: "Did you mean required?" }]);
  });
});

test("variables and --set take the schema's types and find its keys", async () => {
  const app = project("pin: ${env:PIN}", {
    [SCHEMA]: `
      properties: { pin: { type: string }, llm: { $ref: "#/$defs/llm" } }
      $defs:
        llm: { properties: { maxTokens: { type: integer }, stream: { anyOf: [{ type: boolean }, { type: "null" }] } } }
    `,
  });
  const env = { PIN: "1234", OBSIDIAN__LLM__MAX_TOKENS: "010" };
  expect(await app.json("config show --json --set llm.stream=off", { env })).toEqual({
    pin: "1234",
    llm: { maxTokens: 10, stream: false },
  });
  expect((await report(app, "--set llm.maxTokens=many", { env })).errors).toMatchObject([{ code: "config_type" }]);
});

describe("a secret", () => {
  test.each([
    at("{ type: string, minLength: 9, pattern: ^x, enum: [x] }"),
    at("{ oneOf: [{ maxLength: 3 }, { pattern: '^x?' }] }"),
    `not: { ${at("{ maxLength: 3 }")} }`,
    `if: { ${at("{ const: x }")} }\nelse: { required: [b] }`,
    `allOf: [{ ${at("{ minLength: 1 }")} }]\nunevaluatedProperties: false`,
    "allOf: [{ additionalProperties: { minLength: 1 } }]\nunevaluatedProperties: { type: integer, not: {} }",
  ])("that is not fetched does not break %j", async (schema) => {
    expect(await violations(schema, "a: ${secret:a}")).toEqual([]);
  });

  test("does not turn off the rules that do not read it", async () => {
    const schema = "if: { properties: { tls: { const: true } } }\nthen: { required: [cert] }\nproperties: { a: false }";
    expect(await violations(schema, "a: ${secret:a}\ntls: true")).toEqual([
      "cert: the key cert is required",
      "a: the schema does not allow the key a",
    ]);
  });

  test("is checked when it is fetched, by any key, and never shown", async () => {
    const app = project("a: ${secret:a}\nrun: { env: { A: '${config:a}' } }", { [SCHEMA]: at("{ minLength: 12 }") });
    await app.setSecrets({ a: "hunter2" });
    await app.ok("config validate");
    for (const command of ["run -- echo started", "config get a --reveal", "config validate --online"]) {
      const { status, stdout, stderr } = await app.obs(command);
      expect([status === 0, stdout]).toEqual([false, ""]);
      expect(stderr).toContain("at least 12 characters\n  at .obsidian/config.yaml:1:1 (a)");
      expect(stderr).not.toContain("hunter2");
    }
    await app.setSecrets({ a: "long-enough-now" });
    expect(await app.ok("run -- printenv A")).toBe("long-enough-now\n");
  });
});

test("an empty schema file says that it checks nothing", async () => {
  const { warnings } = await report(project("a: 1", { [SCHEMA]: "" }));
  expect(warnings.map(({ message }) => message)).toEqual(["this schema is empty, so it checks nothing"]);
});
