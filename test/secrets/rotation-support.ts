import { existsSync } from "node:fs";
import { type Project, project, type Result } from "../support/project.ts";

export const OLD = "the-old-password";
export const PATH = "database/password";
export const STORE = ".obsidian/secrets/development.enc";

export const HOOKED = `
secrets:
  rotation:
    policies:
      database:
        interval_days: 30
        auto_rotate: true
        pre_rotation_hook: pre
        post_rotation_hook: post
        verify_hook: verify
        rollback_hook: rollback
`;

/** The file `service` is the password that works. The scripts `before-NAME` and `after-NAME` run once, if present. */
function hook(name: string, work: string) {
  return `#!/bin/sh
input=$(cat /dev/stdin)
old=\${input#*oldValue\\":\\"}; old=\${old%%\\"*}
new=\${input#*newValue\\":\\"}; new=\${new%%\\"*}
once() { if [ -f "$1" ]; then script=$(cat "$1"); rm "$1"; eval "$script"; fi; }
echo ${name} >> calls
once before-${name}
${work}
once after-${name}
`;
}

export const HOOKS = {
  ".obsidian/hooks/pre": hook("pre", 'printf %s "$new" > service'),
  ".obsidian/hooks/post": hook("post", ":"),
  ".obsidian/hooks/verify": hook("verify", '[ "$(cat service)" = "$new" ] || exit 1'),
  ".obsidian/hooks/rollback": hook("rollback", 'printf %s "$old" > service'),
};

export const KILL_OBS = "kill -9 $PPID; sleep 300";

export async function hookedProject(config = HOOKED) {
  const p = project(config, { ...HOOKS, service: OLD });
  await p.setSecrets({ [PATH]: OLD });
  return p;
}

export function calls(p: Project) {
  return existsSync(p.path("calls")) ? p.read("calls").trim().split("\n") : [];
}

export function codeOf({ stderr }: Result) {
  return /error\[(\w+)\]/.exec(stderr)?.[1];
}

/** Makes every value of the local store this old. */
export function age(p: Project, days: number) {
  const changed = new Date(Date.now() - days * 86_400_000).toISOString();
  p.write({ [STORE]: p.read(STORE).replace(/changed=\S+/g, `changed=${changed}`) });
}

export async function statusOf(p: Project, path = PATH) {
  return (await p.json("secrets status --json")).secrets.find((each) => each.path === path);
}
