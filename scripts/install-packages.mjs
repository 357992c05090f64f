// Runs `npm ci` unless node_modules already matches the lock file. Plain Node 20, since Bun is one of the packages.
import { spawnSync } from "node:child_process";
import { existsSync, lstatSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

const root = fileURLToPath(new URL("..", import.meta.url));
const readJson = (path) => JSON.parse(readFileSync(join(root, path), "utf8"));

function isInstalled([folder, { version, optional }]) {
  const manifest = join(folder, "package.json");
  // The optional ones are builds for each platform, of which a machine has one.
  return existsSync(join(root, manifest)) ? readJson(manifest).version === version : optional;
}

function bunRuns() {
  return spawnSync(join(root, "node_modules/.bin/bun"), ["--version"]).status === 0;
}

function fail(message) {
  console.error(message);
  process.exit(1);
}

const locked = Object.entries(readJson("package-lock.json").packages).filter(([folder]) => folder !== "");
if (!locked.every(isInstalled) || !bunRuns()) {
  if (lstatSync(join(root, "node_modules"), { throwIfNoEntry: false })?.isSymbolicLink()) {
    fail("node_modules is out of date, but links to another checkout's. Run `npm ci` there, or remove the link.");
  }
  console.error("installing packages");
  const flags = ["--include=dev", "--include=optional", "--no-audit", "--no-fund"];
  const { status } = spawnSync("npm", ["ci", ...flags], { cwd: root, stdio: ["ignore", 2, 2] });
  if (status !== 0) fail("npm ci failed");
  if (!bunRuns()) fail("Bun does not run. If npm skipped its install script, run `node node_modules/bun/install.js`.");
}
