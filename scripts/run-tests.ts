// Runs the suite, several files at a time, and ends with a count. Arguments go to `bun test`.
import { spawnSync } from "node:child_process";
import { existsSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { availableParallelism, tmpdir } from "node:os";
import { join } from "node:path";
import { installTogether } from "./programs/install.ts";
import { programsFor } from "./programs/table.ts";

// Tests spend much of their time waiting for other processes, so one worker per core leaves cores idle.
const WORKERS = availableParallelism() + 1;

function total(report: string, name: "tests" | "failures" | "skipped"): number {
  return Number(new RegExp(`<testsuites [^>]*\\b${name}="(\\d+)"`).exec(report)?.[1] ?? 0);
}

const args = process.argv.slice(2);
// When only some tests are asked for, each installs what it needs.
if (args.length === 0) installTogether(programsFor("tests"));

const folder = mkdtempSync(join(tmpdir(), "obs-report-"));
const reportFile = join(folder, "junit.xml");
const flags = [`--parallel=${WORKERS}`, "--timeout=60000", "--reporter=junit", `--reporter-outfile=${reportFile}`];
const env = { ...process.env, OBS_TEST_SHARED: folder };
const { status } = spawnSync(process.execPath, ["test", ...flags, ...args], { env, stdio: ["ignore", 1, 2] });
const report = existsSync(reportFile) ? readFileSync(reportFile, "utf8") : "";
rmSync(folder, { recursive: true });

const skipped = total(report, "skipped");
const passed = total(report, "tests") - total(report, "failures") - skipped;
// A file that cannot load, or a crash, may fail the run without failing a test.
let failed = Math.max(total(report, "failures"), status === 0 && report ? 0 : 1);
if (skipped > 0 && process.env.CI) {
  console.log(`${skipped} skipped, and in CI a skip is a failure`);
  failed += skipped;
} else if (skipped > 0) {
  console.log(`${skipped} skipped`);
}
console.log(`${passed} passed, ${failed} failed`);
process.exitCode = failed > 0 ? 1 : 0;
