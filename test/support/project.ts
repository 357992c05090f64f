import { spawn } from "node:child_process";
import { existsSync, mkdirSync, mkdtempSync, readFileSync, realpathSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join } from "node:path";

export const REPOSITORY = join(import.meta.dirname, "..", "..");
/** The built binary or, in the suite's second pass, a script that runs the source under Deno. */
export const OBS = process.env.OBS_TEST_COMMAND ?? join(REPOSITORY, "dist", "obs");

// Keeps cloud SDKs away from metadata addresses, and tools from phoning home.
const OFFLINE = {
  AWS_EC2_METADATA_DISABLED: "true",
  GCE_METADATA_HOST: "127.0.0.1:9",
  METADATA_SERVER_DETECTION: "none",
  IDENTITY_ENDPOINT: "http://127.0.0.1:9",
  IDENTITY_HEADER: "none",
  DO_NOT_TRACK: "1",
  DENO_NO_UPDATE_CHECK: "1",
};

export type Env = Record<string, string | undefined>;
export type Files = Record<string, string | Uint8Array>;
export type RunOptions = { env?: Env; stdin?: string | Uint8Array; cwd?: string };
export type Result = { status: number | null; signal: string | null; stdout: string; stderr: string; bytes: Buffer };

const folders: string[] = [];

/** A folder that is removed when the tests end. */
export function temporaryFolder() {
  const folder = realpathSync(mkdtempSync(join(tmpdir(), "obs-test-")));
  folders.push(folder);
  return folder;
}

export function removeTemporaryFolders() {
  for (const folder of folders.splice(0)) rmSync(folder, { recursive: true, force: true });
}

/** Removes the indentation that a template string has from its place in the test. */
export function dedent(text: string) {
  if (!text.startsWith("\n")) return text;
  const indent = /^\n+( *)/.exec(text)![1]!;
  return text.replaceAll(`\n${indent}`, "\n").slice(1).replace(/ +$/, "");
}

/** A project with a home, a system folder and an environment of its own. */
export class Project {
  base = temporaryFolder();
  root = join(this.base, "project");
  home = join(this.base, "home");
  system = join(this.base, "system");
  user = join(this.home, ".config", "obsidian");
  state = join(this.home, ".local", "state", "obsidian");
  env: Env = { PATH: process.env.PATH, HOME: this.home, OBSIDIAN_SYSTEM_DIR: this.system, ...OFFLINE };

  /** Paths are relative to the root, or start with `system:` or `user:`. */
  constructor(files: Files = { ".obsidian/config.yaml": "" }) {
    mkdirSync(this.root);
    mkdirSync(this.home);
    this.write(files);
  }

  path(name: string) {
    const [, folder, rest] = /^(system|user):(.*)/.exec(name) ?? [];
    return folder ? join(folder === "system" ? this.system : this.user, rest!) : join(this.root, name);
  }

  write(files: Files) {
    for (const [name, content] of Object.entries(files)) {
      mkdirSync(dirname(this.path(name)), { recursive: true });
      const text = typeof content === "string" ? dedent(content) : content;
      writeFileSync(this.path(name), text, { mode: String(text).startsWith("#!") ? 0o755 : 0o644 });
    }
  }

  read(name: string) {
    return readFileSync(this.path(name), "utf8");
  }

  /** Starts any program in this project. `done` gives its result; `output()` what it has printed so far. */
  start([program, ...args]: string[], options: RunOptions = {}) {
    const child = spawn(program!, args, { cwd: options.cwd ?? this.root, env: { ...this.env, ...options.env } });
    const out: Buffer[] = [];
    const err: Buffer[] = [];
    child.stdout.on("data", (chunk) => out.push(chunk));
    child.stderr.on("data", (chunk) => err.push(chunk));
    child.stdin.on("error", () => {}).end(options.stdin);
    const output = () => ({ stdout: Buffer.concat(out).toString(), stderr: Buffer.concat(err).toString() });
    const done = new Promise<Result>((resolve, reject) => {
      child.on("error", reject);
      child.on("close", (status, signal) => resolve({ status, signal, ...output(), bytes: Buffer.concat(out) }));
    });
    return { child, done, output };
  }

  /** Runs the built binary. A string is split at spaces. */
  obs(args: string | string[], options?: RunOptions) {
    return this.start([OBS, ...(typeof args === "string" ? args.split(" ") : args)], options).done;
  }

  /** Runs the binary, which must succeed, and gives its stdout. */
  async ok(args: string | string[], options?: RunOptions) {
    const result = await this.obs(args, options);
    if (result.status !== 0) throw new Error(`obs ${args} ended with ${result.status}:\n${result.stderr}`);
    return result.stdout;
  }

  async json(args: string | string[], options?: RunOptions) {
    return JSON.parse(await this.ok(args, options));
  }

  /** Runs a bash script in which `obs` is the built binary. */
  shell(script: string, options: RunOptions = {}) {
    const env = { PATH: `${dirname(OBS)}:${this.env.PATH}`, ...options.env };
    return this.start(["bash", "--norc", "-c", script], { ...options, env }).done;
  }

  async setSecrets(secrets: Files, ...flags: string[]) {
    for (const [path, stdin] of Object.entries(secrets)) {
      await this.ok(["secrets", "set", path, "--raw", ...flags], { stdin });
    }
  }

  auditRecords(): any[] {
    const log = join(this.state, "audit.jsonl");
    const lines = existsSync(log) ? readFileSync(log, "utf8").split("\n") : [];
    return lines.filter(Boolean).map((line) => JSON.parse(line));
  }
}

/** A project with this `.obsidian/config.yaml`. */
export function project(config = "", files: Files = {}) {
  return new Project({ ".obsidian/config.yaml": config, ...files });
}

/** Waits for something that another process will do. */
export async function until<T>(check: () => T | Promise<T>, what = String(check), timeoutMs = 20_000) {
  for (const deadline = Date.now() + timeoutMs; Date.now() < deadline; await Bun.sleep(15)) {
    const result = await check();
    if (result) return result as NonNullable<T>;
  }
  throw new Error(`gave up waiting for ${what}`);
}
