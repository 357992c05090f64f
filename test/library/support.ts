import { expect } from "bun:test";
import { type ConfigOptions, createSecrets, loadConfig, ObsError } from "../../src/index.ts";
import type { Project } from "../support/project.ts";

export function load(p: Project, options: ConfigOptions = {}) {
  return loadConfig({ cwd: p.root, variables: p.env, ...options });
}

export function openSecrets(p: Project, options: ConfigOptions = {}) {
  return createSecrets({ cwd: p.root, variables: p.env, ...options });
}

/** The ObsError that the work throws or rejects with. */
export async function failure(work: () => unknown) {
  const thrown = await Promise.try(work).then(
    () => undefined,
    (error) => error,
  );
  expect(thrown).toBeInstanceOf(ObsError);
  return thrown as ObsError;
}

export async function codeOf(work: () => unknown) {
  return (await failure(work)).code;
}
