import { expect, test } from "bun:test";
import fc from "fast-check";
import { evaluate } from "../../src/config/expression/index.ts";
import { fuzz, soup, unlessRefused } from "./support.ts";

let inheritedReads = 0;
const ancestor = {
  get inherited() {
    return ++inheritedReads;
  },
};
const env = Object.assign(Object.create(ancestor), { PASSWORD: "hunter2" });
const bound = new Map<string, any>([
  ["items", Object.freeze([2, 1])],
  ["record", Object.freeze({ toString: 1, valueOf: "x" })],
  ["heir", Object.create(ancestor)],
  ["large", 2n ** 70n],
]);
const scope = { variables: env, environment: "test", bareNamesAreVariables: false, bound };

function isData(value: any): boolean {
  if (typeof value === "number") return Number.isFinite(value);
  if (typeof value !== "object") return ["string", "boolean", "bigint"].includes(typeof value);
  if (value === null || value === bound.get("heir")) return true;
  if (value === env || value === Object.prototype || value === Array.prototype) return false;
  return (
    [Object.prototype, Array.prototype].includes(Object.getPrototypeOf(value)) && Object.values(value).every(isData)
  );
}

test("any expression gives plain data or a known error", () => {
  const oneOf = (words: string) => fc.constantFrom(...words.split(" "));
  const atom = oneOf(
    "0 -1 2.5 1e9 1e308 3n NaN Infinity null undefined true '' 'ab' '\\ud800' env.PASSWORD env.UNSET items record " +
      "large env os Math Number String environment globalThis this /a/ {} os.cpus() heir 'ab'.repeat(5e5)",
  );
  const member = oneOf(
    "constructor __proto__ __lookupGetter__ __defineGetter__ inherited prototype valueOf toString call length at concat includes indexOf lastIndexOf join padEnd " +
      "padStart repeat replace replaceAll reverse slice split substring toFixed max pow hostname parseInt isInteger",
  );
  const operator = oneOf("+ - * / % ** << >>> & == === != < >= && || ?? in = ,");
  const { expression } = fc.letrec<{ expression: string }>((tie) => {
    const inner = tie("expression");
    const args = fc.array(inner, { maxLength: 2 });
    const callee = oneOf("Number String Boolean parseInt parseFloat encodeURIComponent Math.max Function - ~ ! typeof");
    return {
      expression: fc.oneof(
        { maxDepth: 3, depthSize: "small" },
        atom,
        fc.tuple(atom, oneOf(". ?."), member).map(([a, dot, name]) => `(${a})${dot}${name}`),
        fc.tuple(inner, member, args).map(([a, name, list]) => `(${a}).${name}(${list})`),
        fc.tuple(inner, inner).map(([a, b]) => `(${a})[${b}]`),
        fc.tuple(inner, operator, inner).map(([a, op, b]) => `((${a}) ${op} (${b}))`),
        fc.tuple(callee, inner).map(([name, a]) => `${name}(${a})`),
        args.map((list) => `[${list}]`),
        inner.map((a) => `\`\${${a}}\``),
      ),
    };
  });
  const tokens = soup(
    "( ) [ ] ` ${ } ' . ?. ? : => = , /* */ // <!-- # 0x 1n 1_ \\u{61} env os items await yield".split(" "),
  );
  let values = 0;
  const check = (source: string) => {
    const value = unlessRefused(["config_expression", "limit_exceeded"], () => evaluate(source, scope), env.PASSWORD);
    if (value === undefined) return;
    values++;
    expect(isData(value)).toBeTrue();
  };
  fuzz(fc.oneof({ weight: 8, arbitrary: expression }, tokens, fc.string()), check, 5000);
  expect(values).toBeGreaterThan(500);
  expect(inheritedReads).toBe(0);
}, 600_000);
