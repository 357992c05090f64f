import { join } from "node:path";
import { requireProgram } from "../../programs/install.ts";
import type { Benchmark, Contender, Place } from "../benchmark.ts";
import { growth } from "../growth.ts";
import { delivering, linePerSecret, makeSecrets, obsLocalProject, SECRETS, varlockLocalProject } from "../secrets.ts";
import { run, type Workbench } from "../workbench.ts";

/** Encrypts the file with sops, for a new age key in key.txt. */
async function encrypt(place: Place, file: string): Promise<void> {
  const keygen = requireProgram("age-keygen");
  await run(place, [keygen, "-o", "key.txt"]);
  const recipient = (await run(place, [keygen, "-y", "key.txt"])).trim();
  await run(place, [requireProgram("sops"), "encrypt", "--age", recipient, "--in-place", file]);
}

async function sops(bench: Workbench): Promise<Contender> {
  const values = linePerSecret(({ variable, value }) => `${variable}=${value}`);
  const place = bench.place({ "secrets.env": values }, { SOPS_AGE_KEY_FILE: "key.txt" });
  await encrypt(place, "secrets.env");
  return delivering(place, [requireProgram("sops"), "exec-env", "secrets.env"]);
}

async function mise(bench: Workbench, variables: Place["env"] = {}): Promise<Contender> {
  const values = JSON.stringify(Object.fromEntries(SECRETS.map(({ variable, value }) => [variable, value])));
  const { cwd, env } = bench.place({ "secrets.json": values, "mise.toml": '[env]\n_.file = "secrets.json"\n' });
  const settings = { MISE_SOPS_AGE_KEY_FILE: join(cwd, "key.txt"), MISE_TRUSTED_CONFIG_PATHS: cwd, MISE_OFFLINE: "1" };
  const place = { cwd, env: { ...env, ...settings, ...variables } };
  await encrypt(place, "secrets.json");
  return delivering(place, [requireProgram("mise"), "exec", "--"]);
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
  programs: ["age-keygen", "direnv", "mise", "node22", "sops", "varlock"],
  runs: 100,
  targets: [
    { peer: "mise exec", ratioAtMost: 0.9 },
    { peer: "sops exec-env", ratioAtMost: 1 },
    { peer: "direnv exec", ratioAtMost: 1 },
    { peer: "varlock", ratioAtMost: 1 / 10 },
    { peakMegabytesUnder: 100 },
  ],
  prepare: async (bench) => ({
    obs: async (binary) => delivering(await obsLocalProject(bench, binary), [binary, "run", "--"]),
    peers: {
      varlock: delivering(varlockLocalProject(bench), [requireProgram("varlock"), "run", "--no-redact-stdout", "--"]),
      "mise exec": await mise(bench),
      "sops exec-env": await sops(bench),
      "direnv exec": await direnv(bench),
    },
  }),
};

export const localSecretsPaged: Benchmark = {
  name: "local-paged",
  title: "50 local secrets, then `true`, with each executable cached as after a restart",
  programs: ["age-keygen", "mise", "sops"],
  runs: 100,
  cache: "paged",
  targets: [],
  prepare: async (bench) => ({
    obs: async (binary) => delivering(await obsLocalProject(bench, binary), [binary, "run", "--"]),
    peers: { "mise exec": await mise(bench) },
  }),
};

const IN_CI = { CI: "true" };

export const localSecretsInPipeline: Benchmark = {
  name: "local-ci",
  title: "50 local secrets, then `true`, with `CI=true` and output piped",
  programs: ["age-keygen", "mise", "sops"],
  runs: 100,
  targets: [{ peer: "mise exec", ratioAtMost: 1.2 }],
  prepare: async (bench) => ({
    obs: async (binary) => {
      const { cwd, env } = await obsLocalProject(bench, binary);
      const place = { cwd, env: { ...env, ...IN_CI } };
      const launcher = [binary, "run", "--"];
      // In a pipeline obs masks the output unasked, so the values are checked inside the command.
      const checks = linePerSecret(({ variable, value }) => `test "$${variable}" = ${value}`);
      const verify = async (): Promise<void> => {
        const output = await run(place, [...launcher, "sh", "-e"], `${checks}echo "$${SECRETS[0]?.variable}"\n`);
        if (output !== "[redacted]\n") throw new Error("obs did not mask its command's output");
      };
      return { place, command: [...launcher, "true"], output: "pipe", verify };
    },
    peers: { "mise exec": { ...(await mise(bench, IN_CI)), output: "pipe" } },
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
