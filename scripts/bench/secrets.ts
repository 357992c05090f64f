// The secrets that benchmarks share, and projects that hold them.
import { createHash } from "node:crypto";
import { symlinkSync } from "node:fs";
import { delimiter, dirname, join } from "node:path";
import { requireProgram } from "../programs/install.ts";
import type { Contender, Place } from "./benchmark.ts";
import { run, type Workbench } from "./workbench.ts";

export interface Secret {
  readonly variable: string;
  readonly path: string;
  readonly value: string;
}

/** Values are 32 random-looking letters and digits, the same in every run. */
export function makeSecrets(count: number): Secret[] {
  return Array.from({ length: count }, (_, index) => ({
    variable: `SECRET_${index}`,
    path: `app/secret-${index}`,
    value: createHash("sha512").update(String(index)).digest("base64").replace(/\W/g, "").slice(0, 32),
  }));
}

export const SECRETS: readonly Secret[] = makeSecrets(50);

export function linePerSecret(line: (secret: Secret) => string, secrets = SECRETS): string {
  return secrets.map((secret) => `${line(secret)}\n`).join("");
}

/** A tool that starts `true`, and is shown to deliver every secret by starting `env` instead. */
export function delivering(place: Place, launcher: readonly string[], secrets = SECRETS): Contender {
  const verify = async (): Promise<void> => {
    const lines = (await run(place, [...launcher, "env"])).split("\n");
    const lost = secrets.find(({ variable, value }) => !lines.includes(`${variable}=${value}`));
    if (lost) throw new Error(`${launcher[0]} did not deliver ${lost.variable}`);
  };
  return { place, command: [...launcher, "true"], verify };
}

export function obsProject(bench: Workbench, moreConfig = "", env: Place["env"] = {}, secrets = SECRETS): Place {
  const variables = linePerSecret(({ variable, path }) => `    ${variable}: \${secret:${path}}`, secrets);
  return bench.place({ ".obsidian/config.yaml": `${moreConfig}run:\n  env:\n${variables}` }, env);
}

export async function obsLocalProject(bench: Workbench, binary: string, secrets = SECRETS): Promise<Place> {
  const values = linePerSecret(({ variable, value }) => `${variable}=${value}`, secrets);
  const place = bench.place({ ".obsidian/config.yaml": "", "../secrets.env": values });
  await run(place, [binary, "import", "../secrets.env"]);
  return place;
}

export function varlockProject(bench: Workbench, schema: string, env: Place["env"] = {}): Place {
  const PATH = `${dirname(requireProgram("node22"))}${delimiter}${process.env.PATH}`;
  const files = { ".env.schema": schema, "package.json": "{}" };
  const place = bench.place(files, { PATH, VARLOCK_TELEMETRY_DISABLED: "true", ...env });
  // Plugins are looked for in the project's own packages.
  symlinkSync(join(requireProgram("varlock"), "..", ".."), join(place.cwd, "node_modules"));
  return place;
}

/** The values are plain text, so varlock is spared the decryption that obs does. */
export function varlockLocalProject(bench: Workbench): Place {
  const values = linePerSecret(({ variable, value }) => `${variable}="${value}"`);
  return varlockProject(bench, `# @defaultSensitive=true\n# ---\n${values}`);
}
