import { readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { requireProgram } from "../../programs/install.ts";
import type { Benchmark, Contender, Place } from "../benchmark.ts";
import { growth } from "../growth.ts";
import { run, type Workbench } from "../workbench.ts";

const gateNames = (count: number): string[] => Array.from({ length: count }, (_, index) => `g${index}`);
const GATES = gateNames(5);

/** Does nothing, unless it is asked to show that it ran. */
const script = (name: string): string => JSON.stringify(`test -z "$PROOF" || printf ${name} >> "$PROOF"`);

function gating(place: Place, command: string[], gates = GATES): Contender {
  const verify = async (): Promise<void> => {
    const PROOF = join(place.cwd, "..", "proof");
    rmSync(PROOF, { force: true });
    await run({ ...place, env: { ...place.env, PROOF } }, command);
    if (readFileSync(PROOF, "utf8") !== gates.join("")) throw new Error(`${command[0]} did not run each gate in turn`);
  };
  return { place, command, verify };
}

function obs(bench: Workbench, binary: string, gates = GATES): Contender {
  const handlers = gates.map((name) => `    - { event: "bench:gate", sync: true, run: ${script(name)} }\n`);
  const place = bench.place({ ".obsidian/config.yaml": `hooks:\n  handlers:\n${handlers.join("")}` });
  return gating(place, [binary, "hooks", "emit", "bench:gate", "--data", "{}"], gates);
}

async function lefthook(bench: Workbench): Promise<Contender> {
  const commands = GATES.map((name) => `    ${name}: { run: ${script(name)} }\n`);
  const place = bench.place({ "lefthook.yml": `gate:\n  commands:\n${commands.join("")}` });
  await run(place, ["git", "init", "--quiet"]);
  return gating(place, [requireProgram("lefthook"), "run", "gate", "--no-auto-install"]);
}

export const commandGates: Benchmark = {
  name: "gates",
  title: "Five no-op command gates",
  programs: ["lefthook"],
  runs: 100,
  targets: [{ peer: "lefthook", ratioAtMost: 1.1 }],
  prepare: async (bench) => ({ obs: async (binary) => obs(bench, binary), peers: { lefthook: await lefthook(bench) } }),
};

export const commandGatesPaged: Benchmark = {
  ...commandGates,
  name: "gates-paged",
  title: "Five no-op command gates, with each executable cached as after a restart",
  cache: "paged",
  targets: [],
};

export const commandGatesGrowth = growth({
  name: "gates-growth",
  title: "50 no-op command gates",
  smaller: "5 gates",
  runs: 20,
  contender: async (bench, binary, scale) => obs(bench, binary, gateNames(5 * scale)),
});
