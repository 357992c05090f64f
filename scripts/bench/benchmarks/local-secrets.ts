import { requireProgram } from "../../programs/install.ts";
import type { Benchmark, Contender } from "../benchmark.ts";
import { growth } from "../growth.ts";
import { delivering, linePerSecret, makeSecrets, obsLocalProject, varlockLocalProject } from "../secrets.ts";
import { run, type Workbench } from "../workbench.ts";

async function sops(bench: Workbench): Promise<Contender> {
  const [program, keygen] = [requireProgram("sops"), requireProgram("age-keygen")];
  const values = linePerSecret(({ variable, value }) => `${variable}=${value}`);
  const place = bench.place({ "secrets.env": values }, { SOPS_AGE_KEY_FILE: "key.txt" });
  await run(place, [keygen, "-o", "key.txt"]);
  const recipient = (await run(place, [keygen, "-y", "key.txt"])).trim();
  await run(place, [program, "encrypt", "--age", recipient, "--in-place", "secrets.env"]);
  return delivering(place, [program, "exec-env", "secrets.env"]);
}

async function direnv(bench: Workbench): Promise<Contender> {
  const program = requireProgram("direnv");
  const place = bench.place({ ".envrc": linePerSecret(({ variable, value }) => `export ${variable}=${value}`) });
  await run(place, [program, "allow"]);
  return delivering(place, [program, "exec", "."]);
}

export const localSecrets: Benchmark = {
  name: "local",
  title: "50 local secrets, then `true`",
  programs: ["age-keygen", "direnv", "node22", "sops", "varlock"],
  runs: 30,
  targets: [
    { peer: "sops exec-env", ratioAtMost: 1 },
    { peer: "direnv exec", ratioAtMost: 1 },
    { peer: "varlock", ratioAtMost: 1 / 10 },
    { peakMegabytesUnder: 100 },
  ],
  prepare: async (bench) => ({
    obs: async (binary) => delivering(await obsLocalProject(bench, binary), [binary, "run", "--"]),
    peers: {
      varlock: delivering(varlockLocalProject(bench), [requireProgram("varlock"), "run", "--no-redact-stdout", "--"]),
      "sops exec-env": await sops(bench),
      "direnv exec": await direnv(bench),
    },
  }),
};

export const localSecretsGrowth = growth({
  name: "local-growth",
  title: "500 local secrets, then `true`",
  smaller: "50 secrets",
  runs: 20,
  contender: async (bench, binary, scale) => {
    const secrets = makeSecrets(50 * scale);
    return delivering(await obsLocalProject(bench, binary, secrets), [binary, "run", "--"], secrets);
  },
});
