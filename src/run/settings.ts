import * as v from "valibot";
import { seldom, text, wholeNumber } from "../platform/settings.ts";
import { isFileName } from "./names.ts";

/** `more` holds the keys that other engines define. */
export function runSettings(more: v.ObjectEntries): v.GenericSchema {
  const scalars = [v.string(), v.number(), v.bigint(), v.boolean(), v.null()];
  return v.strictObject({
    env: v.optional(v.record(v.string(), v.union(scalars))),
    env_from: seldom(() => v.array(variableSource())),
    expect: seldom(() => v.record(v.string(), v.optional(expectation()))),
    files: seldom(() => v.record(v.string(), v.union([...scalars, template()]))),
    keep_env: seldom(() => v.array(text())),
    redact: v.optional(v.boolean()),
    sandbox: seldom(sandbox),
    ...more,
  });
}

function template(): v.GenericSchema {
  const fileName = v.pipe(v.string(), v.check(isFileName, "the value must be a file's name, with no folder"));
  return v.strictObject({ template: text(), name: v.optional(fileName) });
}

function sandbox(): v.GenericSchema {
  const paths = v.optional(v.array(text()));
  return v.union([v.boolean(), v.strictObject({ read: paths, write: paths, hide: paths })]);
}

function variableSource(): v.GenericSchema {
  // One object rather than a union of three, so that a misspelt key is reported as that.
  return v.pipe(
    v.strictObject({
      secrets: v.optional(text()),
      secret: v.optional(text()),
      config: v.optional(text()),
      prefix: v.optional(v.string()),
      case: v.optional(v.picklist(["upper", "lower", "keep"])),
      optional: v.optional(v.boolean()),
    }),
    v.check(
      ({ secrets, secret, config }) => [secrets, secret, config].filter((each) => each !== undefined).length === 1,
      "an entry of env_from takes exactly one of secrets, secret and config",
    ),
    v.check(
      ({ secrets, optional }) => optional === undefined || secrets !== undefined,
      "optional goes only with secrets",
    ),
  );
}

/** An entry of `run.expect`. One that is empty asks only that the variable has a value. */
function expectation(): v.GenericSchema {
  const type = v.picklist(["string", "number", "integer", "boolean"]);
  const value = v.union([v.string(), v.number(), v.bigint(), v.boolean()]);
  const bound = v.optional(v.union([v.number(), v.bigint()]));
  const keywords = {
    type: v.optional(v.union([type, v.array(type)])),
    enum: v.optional(v.pipe(v.array(value), v.nonEmpty())),
    const: v.optional(value),
    pattern: v.optional(v.string()),
    format: v.optional(text()),
    minLength: v.optional(wholeNumber(0)),
    maxLength: v.optional(wholeNumber(0)),
    minimum: bound,
    maximum: bound,
    exclusiveMinimum: bound,
    exclusiveMaximum: bound,
    multipleOf: v.optional(v.pipe(v.number(), v.gtValue(0, "the value must be above 0"))),
    title: v.optional(v.string()),
    description: v.optional(v.string()),
    examples: v.optional(v.array(value)),
    $comment: v.optional(v.string()),
  };
  const branch = v.strictObject(keywords);
  const branches = v.optional(v.pipe(v.array(branch), v.nonEmpty()));
  return v.strictObject({
    ...keywords,
    allOf: branches,
    anyOf: branches,
    oneOf: branches,
    not: v.optional(branch),
    optional: v.optional(v.boolean()),
  });
}
