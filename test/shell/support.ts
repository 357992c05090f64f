import { dirname } from "node:path";
import { type Env, OBS, type Project } from "../support/project.ts";
import { startInTerminal } from "../support/terminal.ts";
import { tool } from "../support/tools.ts";

export type Shell = "bash" | "zsh" | "fish";

/** Each prompt shows the last status. Line editing is off where it can be, so that a prompt is drawn once. */
const STARTUP = {
  bash: { "../home/.bashrc": `PS1='[$?]> '\neval "$(obs shell bash)"\n` },
  zsh: { "../home/.zshrc": `PS1='[%?]> '\nunsetopt zle prompt_sp\neval "$(obs shell zsh)"\n` },
  fish: {
    "../home/.config/fish/config.fish": `
      set -g fish_greeting
      set -g fish_autosuggestion_enabled 0
      function fish_prompt; echo -n "[$status]> "; end
      obs shell fish | source
    `,
    // Or fish would start a program to make these from the manual pages.
    "../home/.local/share/fish/generated_completions/none": "",
    "../home/.cache/fish/generated_completions/none": "",
  },
};

export function commandOf(shell: Shell) {
  if (shell === "bash") return ["bash", "--noediting", "-i"];
  return shell === "zsh" ? [tool("zsh"), "-d", "-i"] : [tool("fish"), "--features", "no-query-term", "-i"];
}

/** An interactive shell with the hook, on a terminal, in the home folder. */
export async function openShell(shell: Shell, project: Project, env: Env = {}) {
  project.write(STARTUP[shell]);
  const PATH = `${dirname(OBS)}:${project.env.PATH}`;
  const terminal = startInTerminal(project, commandOf(shell), {
    cwd: project.home,
    env: { PATH, TERM: "dumb", LANG: "C.UTF-8", ...env },
  });
  await terminal.waitFor("]> ");
  let count = 0;

  /** Types a line, and gives all that is shown until the hook has run and the next command has too. */
  async function run(line: string) {
    const start = terminal.output().length;
    terminal.type(`${line}\nprintf 'done-%s\\n' ${++count}\n`);
    await terminal.waitFor(`done-${count}\n`);
    await terminal.waitFor("]> ");
    return terminal.output().slice(start);
  }

  return {
    ...terminal,
    run,
    /** What a command is given. */
    async environment(): Promise<Env> {
      await run(`/usr/bin/env -0 > ${project.base}/environment`);
      const entries = project.read("../environment").split("\0").filter(Boolean);
      return Object.fromEntries(entries.map((entry) => entry.split(/=(.*)/s, 2)));
    },
    async [Symbol.asyncDispose]() {
      terminal.child.kill("SIGKILL");
      await terminal.done;
    },
  };
}
