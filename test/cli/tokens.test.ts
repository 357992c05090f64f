import { expect, test } from "bun:test";
import { parseArgs } from "node:util";
import fc from "fast-check";
import { tokenize } from "../../src/cli/tokens.ts";

const FLAGS: any[] = [
  { name: "env", short: "e", value: "NAME" },
  { name: "set", value: "PAIR" },
  { name: "quiet", short: "q" },
];
const options = {
  env: { type: "string", short: "e" },
  set: { type: "string" },
  quiet: { type: "boolean", short: "q" },
} as const;

const piece = fc.constantFrom("env", "set", "quiet", "e", "q", "x", "=", "é", " ");
const word = fc
  .tuple(fc.constantFrom("", "-", "--"), fc.array(piece, { maxLength: 3 }))
  .map(([dashes, pieces]) => dashes + pieces.join(""))
  // A name that starts with = is unknown, however it is split.
  .filter((text) => text !== "--" && !text.startsWith("--="));

const essence = ({ kind, rawName, value, inlineValue }: any) => ({ kind, rawName, value, inlineValue });

test("a command line splits as parseArgs splits it", () => {
  const agree = fc.property(fc.array(word, { maxLength: 5 }), (args) => {
    const { tokens } = parseArgs({ args, options, strict: false, allowPositionals: true, tokens: true });
    expect(tokenize(args, FLAGS).map(essence)).toEqual(tokens.map(essence));
  });
  fc.assert(agree, { seed: 1, numRuns: 3000 });
});

test("a dash among short flags is an unknown flag, and hides none of the later ones", () => {
  expect(tokenize(["-q-", "--quiet"], FLAGS).map((token: any) => token.rawName)).toEqual(["-q", "--", "--quiet"]);
});
