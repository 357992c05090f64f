// Compiles src/main.ts into one executable. Plain Node 20, since an install runs it too.
import { spawnSync } from "node:child_process";
import { mkdirSync, mkdtempSync, renameSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { buildPage } from "./build-page.mjs";
import { recordStart } from "./start-profile.mjs";

export const ROOT = fileURLToPath(new URL("..", import.meta.url));

const FLAGS = [
  "--compile",
  // Together these keep code that a command does not use from being parsed or run.
  "--minify",
  "--bytecode",
  "--format=esm",
  "--splitting",
  // Most runs end before optimised code would pay for compiling it.
  "--compile-jit-policy=32",
  // By default the executable would obey a .env or bunfig.toml in whatever folder it is run from.
  "--no-compile-autoload-dotenv",
  "--no-compile-autoload-bunfig",
  // Without this, a plugin cannot import a package that names its entry in "exports" or "main".
  "--compile-autoload-package-json",
];

/**
 * @param {string} bun The Bun that compiles.
 * @param {string} output
 * @param {string[]} flags
 */
export function compile(bun, output, flags = []) {
  mkdirSync(dirname(output), { recursive: true });
  const building = `${output}.${process.pid}`;
  // The bundler writes NODE_ENV into the code, and BUN_OPTIONS would add to its flags.
  const { NODE_ENV, BUN_OPTIONS, ...env } = process.env;
  buildPage(bun, env);
  const build = (...more) => {
    const { status } = spawnSync(bun, ["build", ...FLAGS, ...flags, ...more, "src/main.ts", "--outfile", building], {
      cwd: ROOT,
      env,
      stdio: ["ignore", "ignore", "inherit"],
    });
    if (status !== 0) throw new Error(`Bun could not compile ${output}`);
  };
  const scratch = mkdtempSync(join(tmpdir(), "obs-build-"));
  try {
    build();
    // A build for another platform cannot be run here.
    const profile = flags.length === 0 && recordStart(building, scratch);
    if (profile) build(`--bytecode-order=${profile}`);
    // A rename replaces a binary that is running, where a write would fail.
    renameSync(building, output);
  } finally {
    rmSync(building, { force: true });
    rmSync(scratch, { recursive: true, force: true });
  }
}
