// Runs fixtures/quickstart in a temporary folder with its own HOME, so nothing of the user's is read or changed.
import { spawnSync } from "node:child_process";
import { cpSync, mkdirSync, mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";

const STEPS = [
  ["Layers merge, and each value knows where it came from.", "obs config show --provenance"],
  ["Another environment changes some of them.", "obs config get database.host -e production"],
  ["A secret goes into the project's encrypted store.", "echo 'correct horse' | obs secrets set database/password"],
  ["The command gets the config and the secret as variables.", "obs run -- sh app.sh"],
  ["Its output can be redacted, as it is by default in CI.", "obs run --redact -- sh app.sh"],
  ["Each access went into the audit log.", "obs audit show"],
] as const;

const repository = join(import.meta.dirname, "..");
const folder = mkdtempSync(join(tmpdir(), "obs-quickstart-"));
const cwd = join(folder, "quickstart");
const env = {
  PATH: `${join(repository, "dist")}${delimiter}${process.env.PATH}`,
  HOME: join(folder, "home"),
  TERM: process.env.TERM,
  NO_COLOR: process.env.NO_COLOR,
};

function runStep([explanation, command]: readonly [string, string]): boolean {
  console.log(`\n# ${explanation}\n$ ${command}`);
  return spawnSync("sh", ["-c", command], { cwd, env, stdio: ["ignore", 1, 2] }).status === 0;
}

try {
  mkdirSync(env.HOME);
  cpSync(join(repository, "fixtures", "quickstart"), cwd, { recursive: true });
  if (STEPS.every(runStep)) {
    console.log("\nThat was a copy of fixtures/quickstart. Put dist/obs on your PATH and run `obs init` in a project.");
  } else {
    process.exitCode = 1;
  }
} finally {
  rmSync(folder, { recursive: true, force: true });
}
