import { expect } from "bun:test";
import type { Source } from "../../src/config/sources/source.ts";
import { SOURCE_TYPES } from "../../src/config/sources/types/registry.ts";
import { SILENT } from "../../src/platform/log.ts";
import { errorsOf, resolved } from "./config.ts";
import { type Env, type Files, type Project, project } from "./project.ts";

/** The line that declares these sources. */
export function declare(...sources: object[]) {
  return `sources: ${JSON.stringify(sources)}\n`;
}

/** A project with one source. `config` is more YAML, not indented. */
export function withSource(source: object, config = "", files: Files = {}) {
  return project(declare(source) + config, files);
}

/** The resolved config, without the declarations. */
export async function valuesOf(p: Project, env: Env = {}) {
  const { sources, ...values } = await resolved(p, [], env);
  return values;
}

/** The one error that a load gives. */
export async function failureOf(p: Project, env: Env = {}) {
  const errors = await errorsOf(p, ["--online"], env);
  expect(errors).toHaveLength(1);
  return errors[0];
}

/** A source in this process, for what only shows over several loads. */
export async function openSource(settings: { type: string } & Record<string, unknown>, variables: Env = {}) {
  const context = { root: "/", environment: "test", variables, timeoutMs: 10_000, log: SILENT };
  const source: Source = await SOURCE_TYPES[settings.type]!.create(settings, context);
  return {
    load: async (): Promise<readonly any[]> => source.load(new AbortController().signal),
    watch: (changed: () => void) => source.watch!(changed),
    [Symbol.asyncDispose]: async () => source.destroy?.(),
  };
}
