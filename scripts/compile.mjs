// Compiles src/main.ts into one executable, in either of two ways. Plain Node 20, since an install runs it too.
import { spawnSync } from "node:child_process";
import { mkdirSync, mkdtempSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { buildPage } from "./build-page.mjs";
import { checkBuild, recordOrders, recordStart } from "./trial-runs.mjs";

export const ROOT = fileURLToPath(new URL("..", import.meta.url));

const FLAGS = [
  "--compile",
  // Together these keep code that a command does not use from being parsed or run.
  "--minify",
  "--format=esm",
  "--splitting",
  // By default the executable would obey a .env or bunfig.toml in whatever folder it is run from.
  "--no-compile-autoload-dotenv",
  "--no-compile-autoload-bunfig",
];

const BYTECODE_FLAGS = [
  "--bytecode",
  // Here this removes only Bun's command line. --trim-locales would end a plugin that asks for another locale.
  "--trim",
  // Most runs end before optimised code would pay for compiling it.
  "--compile-jit-policy=32",
  // Without this, a plugin cannot import a package that names its entry in "exports" or "main".
  "--compile-autoload-package-json",
];

const AOT_FLAGS = [
  // This leaves out Bun's command line and JIT. --trim would also take the APIs that only a plugin calls.
  "--aot",
  "--no-compile-function-source",
  // Its sibling, proof-checks, would slow redaction by three quarters.
  "--aot-harden=bounds-checks",
  // These are for plugins, which must not obey the project's tsconfig.json.
  "--aot-allow-code-from-disk",
  "--compile-exec-argv=--tsconfig-override=/dev/null",
];

/** These are kept in git, since recording them would double the time of every build. Stale ones cost only speed. */
const ORDERS = ["scripts/start-order/run.txt", "scripts/start-order/gate.txt"];

// The bundler writes NODE_ENV into the code, and BUN_OPTIONS would add to its flags.
const { NODE_ENV, BUN_OPTIONS, ...env } = process.env;

/** Returns what Bun wrote to stdout. Its remarks on slow paths run to pages, so only a failure shows its stderr. */
function bunBuild(bun, args) {
  const options = { cwd: ROOT, env, encoding: "utf8", maxBuffer: 64 * 1024 * 1024 };
  const { status, signal, error, stdout, stderr } = spawnSync(bun, ["build", ...args], options);
  if (status === 0) return stdout;
  throw new Error(
    `Bun could not compile obs (${error?.message ?? signal ?? `status ${status}`})\n${stderr ?? ""}`.trim(),
  );
}

/** Linux caches the compiler's output in small pages, which are slower to map than those of a copy or a download. */
function rewriteWhole(executable) {
  const content = readFileSync(executable);
  rmSync(executable);
  writeFileSync(executable, content, { mode: 0o777 });
}

/** `make` gets a function that compiles with more flags and gives the result's path, and an empty folder. */
function replace(bun, output, make) {
  mkdirSync(dirname(output), { recursive: true });
  const building = `${output}.${process.pid}`;
  buildPage(bun, env);
  const build = (flags) => {
    bunBuild(bun, [...FLAGS, ...flags, "src/main.ts", "--outfile", building]);
    return building;
  };
  const scratch = mkdtempSync(join(tmpdir(), "obs-build-"));
  try {
    make(build, scratch);
    rewriteWhole(building);
    // A rename replaces a binary that is running, where a write would fail.
    renameSync(building, output);
  } finally {
    rmSync(building, { force: true });
    rmSync(scratch, { recursive: true, force: true });
  }
}

/**
 * The bytecode build.
 * @param {string} bun The Bun that compiles.
 * @param {string} output
 * @param {string[]} flags
 */
export function compile(bun, output, flags = []) {
  replace(bun, output, (build, scratch) => {
    const first = build([...BYTECODE_FLAGS, ...flags]);
    // A build for another platform cannot be run here.
    const profile = flags.length === 0 && recordStart(first, scratch);
    if (profile) build([...BYTECODE_FLAGS, `--bytecode-order=${profile}`]);
  });
}

/**
 * The ahead-of-time build, for this machine only. One that fails its check leaves `output` as it was.
 * @param {string} bun
 * @param {string} output
 * @param {string[]} flags
 */
export function compileAhead(bun, output, flags = []) {
  replace(bun, output, (build, scratch) => {
    const order = process.platform === "linux" ? [`--aot-order=${ORDERS.join()}`] : [];
    checkBuild(build([...aheadFlags(bun), ...order, ...flags]), scratch);
  });
}

function aheadFlags(bun) {
  const host = bunBuild(bun, ["--target=bun", "--minify", "src/hooks/plugins/host/thread.ts"]);
  return [...AOT_FLAGS, `--define=OBS_HOST_SOURCE=${JSON.stringify(host)}`];
}

/**
 * Writes the order files anew. It needs Linux.
 * @param {string} bun
 */
export function recordStartOrder(bun) {
  const recorder = join(ROOT, "dist", "recorder");
  const profiles = ORDERS.map((each) => join(ROOT, each));
  replace(bun, recorder, (build, scratch) =>
    recordOrders(build([...aheadFlags(bun), "--aot-record-order"]), scratch, profiles),
  );
  rmSync(recorder);
}
