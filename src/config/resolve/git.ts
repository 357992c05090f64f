import type { Variables } from "../../platform/environment.ts";
import { ObsError } from "../../platform/errors.ts";
import { didYouMean } from "../../platform/suggest.ts";

const QUESTIONS: Readonly<Record<string, readonly string[]>> = {
  hash: ["rev-parse", "--verify", "HEAD"],
  shortHash: ["rev-parse", "--verify", "--short", "HEAD"],
  branch: ["branch", "--show-current"],
  tag: ["describe", "--tags", "--exact-match", "HEAD"],
  dirty: ["status", "--porcelain"],
};

// A folder in a pull request can pose as a repository, with settings that make git run a program.
const GUARDS = ["-c", "core.fsmonitor=false", "-c", "safe.bareRepository=explicit", "--no-optional-locks"];
const TIMEOUT_MS = 30_000;

/** Undefined if git has no answer: no repository, no commit, no branch or no tag. */
export function askGit(field: string, folder: string, variables: Variables): string | undefined {
  const question = Object.hasOwn(QUESTIONS, field) ? QUESTIONS[field] : undefined;
  if (!question) {
    const fields = Object.keys(QUESTIONS);
    throw new ObsError("config_reference", `git has no field ${field}`, {
      hint: didYouMean(field, fields, `The fields are ${fields.join(", ")}.`),
    });
  }
  const { status, stdout } = process.getBuiltinModule("node:child_process").spawnSync("git", [...GUARDS, ...question], {
    cwd: folder,
    env: variables,
    encoding: "utf8",
    stdio: ["ignore", "pipe", "ignore"],
    timeout: TIMEOUT_MS,
    maxBuffer: Infinity,
  });
  if (status !== 0) return undefined;
  return field === "dirty" ? String(stdout !== "") : stdout.trim() || undefined;
}
