import { expect } from "bun:test";
import { type Project, project, type RunOptions } from "../project.ts";
import { startAzure } from "./azure-fake.ts";

/** The fake, and a project that routes every path to it with a client secret. Without settings it has no entry. */
export async function azureProject(settings?: object) {
  const azure = await startAzure();
  const app = project();
  Object.assign(app.env, azure.env, azure.entra.register().env);
  const configure = (entry?: object) => {
    const providers = entry && { azure: { type: "azure", ...entry } };
    app.write({ ".obsidian/config.yaml": JSON.stringify({ secrets: { providers, routing: { fallback: "azure" } } }) });
  };
  configure(settings);
  return { ...azure, app, configure };
}

/** What an `obs secrets` command that must fail prints. */
export async function failure(app: Project, args: string, options?: RunOptions) {
  const { status, stdout, stderr } = await app.obs(`secrets ${args}`, options);
  expect(status).toBeGreaterThan(0);
  expect(stdout).toBe("");
  return stderr;
}
