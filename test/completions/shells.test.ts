import { expect, test } from "bun:test";
import { existsSync } from "node:fs";
import { OBS, project, until } from "../support/project.ts";
import { startInTerminal } from "../support/terminal.ts";
import { describeWith, tool } from "../support/tools.ts";

const HOSTILE = "x$(touch pwned)`touch pwned`; 'a' \"b\" !! *\\:c'";
/** Keys, and the arguments that obs then gets. */
const ROWS: [string, string[]][] = [
  ["sec\trecip\tli\t--js\t", ["secrets", "recipients", "list", "--json"]],
  [
    "run --env=pro\t-p wo\t-- unusual-pr\tplain-f\t",
    ["run", "--env=prod", "-p", "worker", "--", "unusual-program", "plain-file"],
  ],
  ["hooks emit deploy:star\t", ["hooks", "emit", "deploy:started"]],
  ["--set server.po\t1", ["--set", "server.port=1"]],
  ["import plain-f\t", ["import", "plain-file"]],
  ["--directory=su\t", ["--directory=sub"]],
  ["-C sub import inn\t", ["-C", "sub", "import", "inner file"]],
  ["secrets get x\t", ["secrets", "get", HOSTILE]],
  ["secrets get 'x\t", ["secrets", "get", HOSTILE]],
  ['secrets get "x\t', ["secrets", "get", HOSTILE]],
  ["config get k\t", ["config", "get", "k$(>pwned)"]],
];

const ZSH_SAVED = "obs completions zsh > ~/_obs; fpath=(~ $fpath); autoload -Uz compinit; compinit -u";

const SHELLS = {
  bash: () => ["bash", "--noprofile", "--rcfile", "../home/bashrc", "-i"],
  zsh: () => [tool("zsh"), "-d", "-i"],
  "zsh from fpath": () => [tool("zsh"), "-d", "-i"],
  fish: () => [tool("fish"), "--features", "no-query-term", "-i"],
};

for (const [shell, command] of Object.entries(SHELLS)) {
  describeWith(shell === "bash" ? [] : [shell.split(" ")[0]!], shell, () => {
    test("Tab completes, and shell syntax in a name stays text", async () => {
      const app = project('server: { port: 1 }\nprofiles: { worker: {} }\n"k$(>pwned)": 1', {
        ".obsidian/env/prod.yaml": "",
        "plain-file": "",
        "sub/inner file": "",
        "../bin/unusual-program": "#!/bin/sh\n",
        "../bin/obs": `#!/bin/sh
case $1 in __complete|completions) exec ${OBS} "$@";; esac
printf '%s\\0' "$@" > ~/partial; mv ~/partial ~/arguments-$(ls ~ | grep -c arguments)`,
        "../home/bashrc": 'eval "$(obs completions bash)"; PS1="ready> "',
        "../home/.zshrc": `${shell === "zsh" ? 'eval "$(obs completions zsh)"' : ZSH_SAVED}; PS1="ready> "`,
        "../home/.config/fish/config.fish": "obs completions fish | source; function fish_prompt; echo 'ready> '; end",
        // Without this folder, fish starts to make completions from every manual page.
        "../home/.cache/fish/generated_completions/none": "",
        "../home/.local/share/fish/generated_completions/none": "",
      });
      await app.setSecrets({ [HOSTILE]: "value" });
      const terminal = startInTerminal(app, command(), {
        env: { PATH: `${app.base}/bin:${app.env.PATH}`, LANG: "C.UTF-8" },
      });
      try {
        await terminal.waitFor("ready>");
        for (const [index, [keys, expected]] of ROWS.entries()) {
          terminal.type(`obs ${keys}\r`);
          const file = `../home/arguments-${index}`;
          await until(() => existsSync(app.path(file)), keys).catch(() =>
            Promise.reject(new Error(`${keys} ran nothing:\n${terminal.output().slice(-2000)}`)),
          );
          const given = app.read(file).split("\0").slice(0, -1);
          expect([keys, given.map((word) => word.replace(/\/$/, ""))]).toEqual([keys, expected]);
        }
        expect(existsSync(app.path("pwned"))).toBe(false);
      } finally {
        terminal.child.kill("SIGKILL");
      }
    });
  });
}
