import { execFile } from "node:child_process";
import { readdir } from "node:fs/promises";
import { join } from "node:path";
import type { Variables } from "../../platform/environment.ts";

const LIST = ["--no-optional-locks", "ls-files", "-z", "--cached", "--others", "--exclude-standard"];
const TIMEOUT_MS = 30_000;
const NEVER_LISTED = [".git", "node_modules", ".lock"];

/** The paths under `root`, relative to it, that git does not ignore. Undefined if git has no answer. */
export function listByGit(root: string, env: Variables): Promise<string[] | undefined> {
  return new Promise((resolve) => {
    execFile("git", LIST, { cwd: root, env, timeout: TIMEOUT_MS, maxBuffer: Infinity }, (error, stdout) =>
      resolve(error ? undefined : stdout.split("\0").filter(Boolean)),
    );
  });
}

/** For a project outside a repository. */
export async function listByWalking(root: string, folder = ""): Promise<string[]> {
  // A folder may go, or be closed to this user, at any time.
  const entries = await readdir(join(root, folder), { withFileTypes: true }).catch(() => []);
  const listed = entries
    .filter(({ name }) => !NEVER_LISTED.includes(name))
    .map((entry) => (entry.isDirectory() ? listByWalking(root, join(folder, entry.name)) : [join(folder, entry.name)]));
  return (await Promise.all(listed)).flat();
}
