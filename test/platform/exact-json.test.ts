import { expect, test } from "bun:test";
import fc from "fast-check";
import { parseExactJson, toJson } from "../../src/platform/json.ts";

const number = fc.stringMatching(/^-?(0|[1-9]\d{0,24})(\.\d{1,20})?([eE][+-]?\d{1,3})?$/, { size: "max" });
const place = fc.constantFrom("#", "#\n", "[#]", "[# ,1]", '{"a":#\r\n}', '{"a":#,"b":"c"}');

test("a number prints back as it was written, wherever it stands", () => {
  const survives = fc.property(number, place, (written, around) => {
    const text = around.replace("#", written);
    expect(toJson(parseExactJson(text))).toBe(text.replace(/\s/g, ""));
  });
  const examples = ["-0", "9007199254740993", "1.0", "1E2"].map((written) => [written, "[#]"] as [string, string]);
  fc.assert(survives, { seed: 1, numRuns: 1000, examples });
});
