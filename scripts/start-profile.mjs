// Records which functions a usual run calls, so that a second build can lay their bytecode out together.
import { spawnSync } from "node:child_process";
import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";

const TIMEOUT_MS = 20_000;

/**
 * @param {string} obs
 * @param {string} folder An empty one, which serves as the project and as HOME.
 * @returns {string | undefined} The profile's path. A build without one is only a little slower.
 */
export function recordStart(obs, folder) {
  // No variable sets an administrator's config aside, and it could run hooks or send the secret to a real provider.
  if (existsSync("/etc/obsidian")) return undefined;
  const profile = join(folder, "profile");
  const options = { cwd: folder, env: { HOME: folder }, timeout: TIMEOUT_MS };
  mkdirSync(join(folder, ".obsidian"));
  writeFileSync(join(folder, ".obsidian", "config.yaml"), `run:\n  env:\n    SAMPLE: \${secret:sample}\n`);
  spawnSync(obs, ["secrets", "set", "sample"], { ...options, input: "sample value" });
  // The profile is written at exit, which an obs that became its command would never reach.
  spawnSync(obs, ["run", "--", "./missing"], { ...options, env: { HOME: folder, BUN_BYTECODE_ORDER_OUT: profile } });
  return existsSync(profile) ? profile : undefined;
}
