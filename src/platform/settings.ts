import * as v from "valibot";
import { once } from "./once.ts";

// Pieces of the schemas for obs's own keys. Each module defines its keys with these, inside a function, so that
// nothing is built for a key that a project does not use. A `v.check` message must not quote the value.

export function text(): v.GenericSchema<string> {
  return v.pipe(v.string(), v.nonEmpty());
}

export function wholeNumber(least: number, most = 2 ** 31 - 1): v.GenericSchema<number> {
  return v.pipe(v.number(), v.integer(), v.minValue(least), v.maxValue(most));
}

/** An optional setting that few configs have. Its schema is built when one does. */
export function seldom(build: () => v.GenericSchema): v.GenericSchema {
  return Object.defineProperty(v.optional(v.unknown()), "wrapped", { get: once(build) });
}
