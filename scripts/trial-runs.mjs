// Runs a new executable in a temporary project, to check it or to profile it. Plain Node 20, as for compile.mjs.
import { spawnSync } from "node:child_process";
import { existsSync, mkdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";

const TIMEOUT_MS = 60_000;
const VALUE = "sample value";

const PLUGIN = `export function register(hooks: any) {
  Date.now = () => 7;
  const reason = () => \`plugin \${Date.now()} \${new Intl.NumberFormat("de").format(0.5)}\`;
  hooks.on("trial:gate", () => ({ abort: true, reason: reason() }), { sync: true, timeout_ms: ${TIMEOUT_MS} });
}`;

/** No variable sets an administrator's config aside, and it could run hooks or send the secret to a real provider. */
function hasSystemConfig() {
  return existsSync("/etc/obsidian");
}

/** `folder` serves as the project and as HOME. */
function runner(obs, folder) {
  return (args, { input, env } = {}) =>
    spawnSync(obs, args, { cwd: folder, env: { HOME: folder, ...env }, timeout: TIMEOUT_MS, encoding: "utf8", input });
}

function storeSecret(run, folder) {
  mkdirSync(join(folder, ".obsidian"));
  writeFileSync(join(folder, ".obsidian", "config.yaml"), `run:\n  env:\n    SAMPLE: \${secret:sample}\n`);
  run(["secrets", "set", "sample"], { input: VALUE });
}

/**
 * Records which functions a usual run calls, so that a second build can lay their bytecode out together.
 * @param {string} obs
 * @param {string} folder An empty one.
 * @returns {string | undefined} The profile's path. A build without one is only a little slower.
 */
export function recordStart(obs, folder) {
  if (hasSystemConfig()) return undefined;
  const [run, profile] = [runner(obs, folder), join(folder, "profile")];
  storeSecret(run, folder);
  // The profile is written at exit, which an obs that became its command would never reach.
  run(["run", "--", "./missing"], { env: { BUN_BYTECODE_ORDER_OUT: profile } });
  return existsSync(profile) ? profile : undefined;
}

const GATE = "hooks:\n  handlers:\n    - { event: 'trial:gate', sync: true, run: 'true' }\n";

/**
 * Records which functions a run and a gate call, so that later builds can lay their machine code out together.
 * @param {string} obs One that was built to record.
 * @param {string} folder An empty one.
 * @param {readonly string[]} profiles The two files to write.
 */
export function recordOrders(obs, folder, [forRun, forGate]) {
  if (hasSystemConfig()) throw new Error("obs cannot record its start on a machine that has /etc/obsidian.");
  const run = runner(obs, folder);
  storeSecret(run, folder);
  run(["run", "--redact", "--", "./missing"], { env: { BUN_AOT_ORDER_OUT: forRun } });
  writeFileSync(join(folder, ".obsidian", "config.yaml"), GATE);
  run(["hooks", "emit", "trial:gate", "--data", "{}"], { env: { BUN_AOT_ORDER_OUT: forGate } });
}

/**
 * Throws unless the executable delivers a secret, masks it, keeps a sound audit log and hosts a plugin.
 * @param {string} obs
 * @param {string} folder An empty one.
 */
export function checkBuild(obs, folder) {
  const run = runner(obs, folder);
  const expect = (args, status, text) => {
    const result = run(args);
    if (result.status === status && `${result.stdout}${result.stderr}`.includes(text)) return;
    const outcome = result.error?.message ?? result.signal ?? `status ${result.status}`;
    throw new Error(`the new executable failed \`obs ${args.join(" ")}\` (${outcome})\n${result.stderr ?? ""}`.trim());
  };
  expect(["--version"], 0, "obs ");
  if (hasSystemConfig()) return;
  storeSecret(run, folder);
  const print = ["--", "/bin/sh", "-c", 'echo "<$SAMPLE>"'];
  expect(["run", ...print], 0, `<${VALUE}>`);
  expect(["run", "--redact", ...print], 0, "<[redacted]>");
  expect(["audit", "verify"], 0, "");
  mkdirSync(join(folder, ".obsidian", "extensions"));
  writeFileSync(join(folder, ".obsidian", "extensions", "trial.ts"), PLUGIN);
  expect(["hooks", "emit", "trial:gate", "--data", "{}"], 4, "plugin 7 0,5");
}
