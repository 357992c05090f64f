import { expect } from "bun:test";
import { type Env, type Files, type Project, project } from "./project.ts";

export function resolved(p: Project, flags: string[] = [], env: Env = {}) {
  return p.json(["config", "show", "--resolved", "--json", ...flags], { env });
}

/** The result of a project's config over a user's. */
export function merged(lower: string, upper: string, files: Files = {}, env: Env = {}) {
  return resolved(project(upper, { "user:config.yaml": lower, ...files }), [], env);
}

/** The errors that `validate` reports. Each must have a message and a next step. */
export async function errorsOf(p: Project, flags: string[] = [], env: Env = {}): Promise<any[]> {
  const result = await p.obs(["config", "validate", "--json", ...flags], { env });
  const { errors } = JSON.parse(result.stdout);
  expect(result.status).toBe(errors.length > 0 ? 1 : 0);
  for (const { message, hint } of errors) expect([typeof message, typeof hint]).toEqual(["string", "string"]);
  return errors;
}
