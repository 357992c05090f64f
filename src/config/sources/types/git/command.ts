import { spawn } from "node:child_process";
import type { Variables } from "../../../../platform/environment.ts";
import type { Remote } from "./remote.ts";

export interface GitResult {
  readonly ok: boolean;
  readonly output: Buffer;
  /** It may quote the server, so it is matched and never shown. */
  readonly complaint: string;
}

/** Runs git in one bare repository. Rejects if git cannot start, or once the signal has ended it. */
export type Git = (args: readonly string[], input?: string) => Promise<GitResult>;

// Set inside a git hook, these would turn every command on the user's own repository.
const REPOSITORY_VARIABLES =
  /^GIT_(DIR|WORK_TREE|COMMON_DIR|INDEX_FILE|NAMESPACE|PREFIX|GRAFT_FILE|SHALLOW_FILE|QUARANTINE_PATH|.*OBJECT_DIRECTOR.*)$/;
const SETTINGS = ["core.hooksPath=/dev/null", "gc.autoDetach=false", "maintenance.autoDetach=false"];
const LOGIN_HELPER = `!f() { printf 'username=%s\\npassword=%s\\n' "$OBS_GIT_USER" "$OBS_GIT_PASSWORD"; }; f`;
const COMPLAINT_CHARACTERS = 8192;

// The kernel closes descriptor 3 however obs ends, and the group then dies: git never outlives the clone's lock.
const TETHER = '(read -r _ <&3; kill -s KILL 0) >/dev/null 2>&1 & exec git "$@" 3<&-';

export function gitIn(folder: string, remote: Remote, variables: Variables, signal: AbortSignal): Git {
  const env = environmentFor(folder, remote, variables);
  const settings = [...SETTINGS, ...loginSettings(remote)].flatMap((setting) => ["-c", setting]);
  return (args, input) =>
    new Promise((resolve, reject) => {
      signal.throwIfAborted();
      // A session of its own leaves ssh no terminal to prompt on, and makes one group to kill.
      const child = spawn("/bin/sh", ["-c", TETHER, "sh", ...settings, ...args], {
        cwd: folder,
        env,
        detached: true,
        stdio: ["pipe", "pipe", "pipe", "pipe"],
      });
      const killGroup = (): void => {
        try {
          if (child.pid) process.kill(-child.pid, "SIGKILL");
        } catch {
          // It has already gone.
        }
      };
      const abort = (): void => {
        killGroup();
        // A process that left the group, such as an ssh control master, could hold these open.
        for (const stream of child.stdio) stream?.destroy();
      };
      const chunks: Buffer[] = [];
      let complaint = "";
      signal.addEventListener("abort", abort);
      child.stdin.on("error", () => {}).end(input);
      child.stdout.on("data", (chunk) => chunks.push(chunk));
      child.stderr.on("data", (chunk) => {
        complaint = (complaint + chunk).slice(-COMPLAINT_CHARACTERS);
      });
      child.on("error", reject).on("exit", killGroup);
      child.on("close", (status) => {
        signal.removeEventListener("abort", abort);
        if (signal.aborted) reject(signal.reason);
        else if (status === 127) reject(Object.assign(new Error("git is not installed"), { code: "ENOENT" }));
        else resolve({ ok: status === 0, output: Buffer.concat(chunks), complaint });
      });
    });
}

/** A login in the URL goes to its own host only, and no helper of the user's is asked to store it. */
function loginSettings({ url, login }: Remote): string[] {
  if (!login) return [];
  const { protocol, host } = new URL(url);
  return ["credential.helper=", `credential.${protocol}//${host}.helper=${LOGIN_HELPER}`];
}

function environmentFor(folder: string, { protocols, login }: Remote, variables: Variables): Variables {
  return {
    ...Object.fromEntries(Object.entries(variables).filter(([name]) => !REPOSITORY_VARIABLES.test(name))),
    GIT_DIR: folder,
    GIT_ALLOW_PROTOCOL: protocols,
    GIT_TERMINAL_PROMPT: "0",
    GIT_ASKPASS: "",
    SSH_ASKPASS_REQUIRE: "never",
    GCM_INTERACTIVE: "never",
    LC_ALL: "C",
    // Plain HTTP is for loopback only, and a proxy would carry it off the machine.
    http_proxy: undefined,
    ...(login && { OBS_GIT_USER: login.user, OBS_GIT_PASSWORD: login.password }),
  };
}
