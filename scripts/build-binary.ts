import { spawnSync } from "node:child_process";
import { mkdirSync, renameSync } from "node:fs";
import { join } from "node:path";

const root = join(import.meta.dirname, "..");
const output = join(root, "dist", "obs");

const FLAGS = [
  "--compile",
  // Together these keep code that a command does not use from being parsed or run.
  "--minify",
  "--bytecode",
  "--format=esm",
  "--splitting",
  // Most runs end before optimised code would pay for compiling it.
  "--compile-jit-policy=8",
  // By default the executable would obey a .env or bunfig.toml in whatever folder it is run from.
  "--no-compile-autoload-dotenv",
  "--no-compile-autoload-bunfig",
  // Without this, a plugin cannot import a package that names its entry in "exports" or "main".
  "--compile-autoload-package-json",
];

mkdirSync(join(root, "dist"), { recursive: true });
const building = `${output}.${process.pid}`;
const result = spawnSync(process.execPath, ["build", ...FLAGS, "src/main.ts", "--outfile", building], {
  cwd: root,
  stdio: ["ignore", "ignore", "inherit"],
});
if (result.status !== 0) process.exit(result.status ?? 1);
// A rename replaces a binary that is running, where a write would fail.
renameSync(building, output);
console.error("built dist/obs");
