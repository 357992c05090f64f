import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { requireProgram } from "../../programs/install.ts";
import type { Benchmark, Contender, Place } from "../benchmark.ts";
import { delivering, linePerSecret, obsLocalProject } from "../secrets.ts";
import { run, type Workbench } from "../workbench.ts";

/** Enough that the one load before them is a small part of the time. */
const PROMPTS = 200;

/** bash, with a hook that was printed beforehand, shows some prompts in the project and then starts a command. */
async function prompting(place: Place, printHook: readonly string[], prompts: number): Promise<Contender> {
  writeFileSync(join(place.cwd, "..", "hook.bash"), await run(place, printHook));
  const script = `. ../hook.bash; for ((i = 0; i < ${prompts}; i++)); do eval "$PROMPT_COMMAND"; done; exec "$@"`;
  return delivering(place, ["bash", "--norc", "-c", script, "bash"]);
}

async function obs(bench: Workbench, binary: string, prompts: number): Promise<Contender> {
  const place = await obsLocalProject(bench, binary);
  await run(place, [binary, "allow"]);
  return prompting(place, [binary, "shell", "bash"], prompts);
}

async function direnv(place: Place, prompts: number): Promise<Contender> {
  const program = requireProgram("direnv");
  await run(place, [program, "allow"]);
  return prompting(place, [program, "hook", "bash"], prompts);
}

async function sopsProject(bench: Workbench): Promise<Place> {
  const [sops, keygen] = [requireProgram("sops"), requireProgram("age-keygen")];
  const files = {
    "secrets.env": linePerSecret(({ variable, value }) => `${variable}=${value}`),
    ".envrc": `set -a\neval "$('${sops}' decrypt secrets.env)"\n`,
  };
  const place = bench.place(files, { SOPS_AGE_KEY_FILE: "key.txt" });
  await run(place, [keygen, "-o", "key.txt"]);
  const recipient = (await run(place, [keygen, "-y", "key.txt"])).trim();
  await run(place, [sops, "encrypt", "--age", recipient, "--in-place", "secrets.env"]);
  return place;
}

export const shellBenchmarks: readonly Benchmark[] = [
  {
    name: "shell-prompt",
    title: `${PROMPTS} bash prompts with nothing changed, after one load`,
    programs: ["direnv"],
    runs: 7,
    targets: [{ peer: "direnv", ratioAtMost: 1 }],
    async prepare(bench) {
      const plain = bench.place({ ".envrc": linePerSecret(({ variable, value }) => `export ${variable}=${value}`) });
      return { obs: (binary) => obs(bench, binary, 1 + PROMPTS), peers: { direnv: await direnv(plain, 1 + PROMPTS) } };
    },
  },
  {
    name: "shell-enter",
    title: "Entering a project with 50 secrets in bash",
    programs: ["age-keygen", "direnv", "sops"],
    runs: 30,
    targets: [{ peer: "direnv with sops", ratioAtMost: 1 }],
    prepare: async (bench) => ({
      obs: (binary) => obs(bench, binary, 1),
      peers: { "direnv with sops": await direnv(await sopsProject(bench), 1) },
    }),
  },
];
