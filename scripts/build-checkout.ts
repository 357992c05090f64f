// Keeps dist/obs up to date. Compiling ahead of time is slow, so a build of the same inputs is not repeated.
import { createHash } from "node:crypto";
import { existsSync, readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { askedBuild, buildHere, DEFAULT_BUILD } from "./choose-build.mjs";
import { ROOT } from "./compile.mjs";

const OUTPUT = join(ROOT, "dist", "obs");
const STAMP = join(ROOT, "dist", "obs.stamp");
const INPUTS = ["src/**/*", "scripts/*.mjs", "scripts/start-order/*", "{package,package-lock,tsconfig}.json"];
/** The build writes this one. */
const GENERATED = join("src", "server", "web", "assets.js");

function digestOfInputs(): string {
  const hash = createHash("sha256").update(Bun.revision);
  const files = INPUTS.flatMap((pattern) => [...new Bun.Glob(pattern).scanSync(ROOT)]);
  for (const file of files.filter((each) => !each.startsWith(GENERATED)).sort()) {
    hash.update(`\0${file}\0`).update(readFileSync(join(ROOT, file)));
  }
  return hash.digest("hex");
}

/** With the output's own size and time, since something else may have replaced it. */
function stampFor(build: string, inputs: string): string {
  const { size, mtimeMs } = statSync(OUTPUT);
  return `${build} ${inputs} ${size} ${mtimeMs}\n`;
}

export function buildCheckout(): void {
  const [wanted, inputs] = [askedBuild() ?? DEFAULT_BUILD, digestOfInputs()];
  const isBuilt = [OUTPUT, STAMP, join(ROOT, GENERATED)].every(existsSync);
  if (isBuilt && readFileSync(STAMP, "utf8") === stampFor(wanted, inputs)) {
    console.error(`dist/obs is up to date (${wanted})`);
    return;
  }
  const build = buildHere(process.execPath, OUTPUT);
  writeFileSync(STAMP, stampFor(build, inputs));
  console.error(`built dist/obs (${build})`);
}
