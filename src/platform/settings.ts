import * as v from "valibot";

// Pieces of the schemas for obs's own keys. Each module defines its keys with these, inside a function, so that
// nothing is built for a key that a project does not use. A `v.check` message must not quote the value.

export function text(): v.GenericSchema<string> {
  return v.pipe(v.string(), v.nonEmpty());
}

export function wholeNumber(least: number, most = 2 ** 31 - 1): v.GenericSchema<number> {
  return v.pipe(v.number(), v.integer(), v.minValue(least), v.maxValue(most));
}
