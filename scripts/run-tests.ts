// Runs the suite, several files at a time, then its core again under Deno, and ends with a count.
// Arguments go to `bun test`, and leave out the second pass. `--deno [FILE...]` runs that pass alone.
import { spawnSync } from "node:child_process";
import { existsSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { availableParallelism, tmpdir } from "node:os";
import { join } from "node:path";
import { DENO_TESTS, writeDenoCommand } from "./deno-pass.ts";
import { installTogether } from "./programs/install.ts";
import { programsFor } from "./programs/table.ts";

// Tests spend much of their time waiting for other processes, so one worker per core leaves cores idle.
const WORKERS = availableParallelism() + 1;

const folder = mkdtempSync(join(tmpdir(), "obs-suite-"));
const count = { passed: 0, failed: 0, skipped: 0 };

function total(report: string, name: "tests" | "failures" | "skipped"): number {
  return Number(new RegExp(`<testsuites [^>]*\\b${name}="(\\d+)"`).exec(report)?.[1] ?? 0);
}

function runPass(args: readonly string[], variables: Record<string, string> = {}): void {
  const reportFile = join(folder, "junit.xml");
  const flags = [`--parallel=${WORKERS}`, "--timeout=60000", "--reporter=junit", `--reporter-outfile=${reportFile}`];
  const env = { ...process.env, OBS_TEST_SHARED: folder, ...variables };
  const { status } = spawnSync(process.execPath, ["test", ...flags, ...args], { env, stdio: ["ignore", 1, 2] });
  const report = existsSync(reportFile) ? readFileSync(reportFile, "utf8") : "";
  rmSync(reportFile, { force: true });
  count.skipped += total(report, "skipped");
  count.passed += total(report, "tests") - total(report, "failures") - total(report, "skipped");
  // A file that cannot load, or a crash, may fail the run without failing a test.
  count.failed += Math.max(total(report, "failures"), status === 0 && report ? 0 : 1);
}

function runUnderDeno(args: readonly string[]): void {
  console.log("== under Deno");
  let command: string;
  try {
    command = writeDenoCommand(folder);
  } catch (error) {
    console.error(`skipped: ${(error as Error).message}`);
    count.skipped++;
    return;
  }
  runPass(args.length > 0 ? args : DENO_TESTS, { OBS_TEST_COMMAND: command });
}

const args = process.argv.slice(2);
try {
  if (args.length === 0) {
    // When only some tests are asked for, each installs what it needs.
    installTogether(programsFor("tests"));
    runPass([]);
    runUnderDeno([]);
  } else if (args[0] === "--deno") {
    runUnderDeno(args.slice(1));
  } else {
    runPass(args);
  }
} finally {
  rmSync(folder, { recursive: true });
}

if (count.skipped > 0 && process.env.CI) {
  console.log(`${count.skipped} skipped, and in CI a skip is a failure`);
  count.failed += count.skipped;
} else if (count.skipped > 0) {
  console.log(`${count.skipped} skipped`);
}
console.log(`${count.passed} passed, ${count.failed} failed`);
process.exitCode = count.failed > 0 ? 1 : 0;
