import { expect } from "bun:test";
import fc from "fast-check";
import { ObsError } from "../../src/platform/errors.ts";

const LONG = process.env.OBS_TEST_LONG === "1";

/** `runs` is for the quick form. */
export function fuzz<T>(inputs: fc.Arbitrary<T>, check: (input: T) => void, runs = 1000) {
  const seed = Number(process.env.OBS_TEST_SEED ?? 1);
  fc.assert(
    fc.property(inputs, (input) => void check(input)),
    { seed, numRuns: LONG ? runs * 50 : runs },
  );
}

const AWKWARD = [
  "\0",
  "\r",
  "\n",
  "\t",
  " ",
  "\\",
  "%",
  "\u00A0",
  "\u2028",
  "\uFEFF",
  "\uD800",
  "é",
  "😀",
  "__proto__",
];

/** Text made of a grammar's own tokens, which gets further into a parser than random characters do. */
export function soup(tokens: readonly string[], maxLength = 12) {
  const token = fc.oneof({ weight: 9, arbitrary: fc.constantFrom(...tokens) }, fc.constantFrom(...AWKWARD));
  return fc.array(token, { maxLength, size: "max" }).map((parts) => parts.join(""));
}

/** A good sample in which a few stretches are cut out or replaced. */
export function damaged(sample: string, insertions: fc.Arbitrary<string>) {
  const edit = fc.tuple(fc.noBias(fc.nat(sample.length)), fc.nat(20), insertions);
  return fc
    .array(edit, { minLength: 1, maxLength: 3 })
    .map((edits) => edits.reduce((text, [at, cut, put]) => text.slice(0, at) + put + text.slice(at + cut), sample));
}

/** Undefined for a proper refusal: one of these codes, with a next step. Any other error fails the test. */
export function unlessRefused<T>(codes: readonly string[], parse: () => T, secret?: string): T | undefined {
  try {
    return parse();
  } catch (error) {
    if (!(error instanceof ObsError)) throw error;
    expect(codes).toContain(error.code);
    expect(error.hint).toBeString();
    if (secret) expect(error.message + JSON.stringify(error)).not.toContain(secret);
    return undefined;
  }
}
