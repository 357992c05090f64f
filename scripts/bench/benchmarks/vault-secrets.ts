import { join } from "node:path";
import { requireProgram } from "../../programs/install.ts";
import { startVault } from "../../test-servers.ts";
import type { Benchmark, Contender, Place } from "../benchmark.ts";
import { delivering, linePerSecret, obsProject, SECRETS, varlockProject } from "../secrets.ts";
import { run, type Workbench } from "../workbench.ts";

const ADDED_MS = 20;

/** The variables that lead to a real Vault holding the secrets, through a proxy that delays each request. */
async function distantVault(bench: Workbench): Promise<Place["env"]> {
  const vault = await startVault();
  bench.onClose(vault.stop);
  for (const { path, value } of SECRETS) {
    const write = {
      method: "POST",
      headers: { "X-Vault-Token": vault.token },
      body: JSON.stringify({ data: { value } }),
    };
    const response = await fetch(`${vault.address}/v1/secret/data/${path}`, write);
    if (!response.ok) throw new Error(`Vault refused ${path}: ${await response.text()}`);
  }
  const proxy = Bun.serve({
    hostname: "127.0.0.1",
    port: 0,
    fetch: async ({ url, method, headers, body }) => {
      await Bun.sleep(ADDED_MS);
      const { pathname, search } = new URL(url);
      return fetch(vault.address + pathname + search, { method, headers, body, decompress: false });
    },
  });
  bench.onClose(() => proxy.stop(true));
  return { VAULT_ADDR: proxy.url.origin, VAULT_TOKEN: vault.token };
}

function varlock(bench: Workbench, env: Place["env"]): Contender {
  const schema = [
    "# @plugin(@varlock/hashicorp-vault-plugin)",
    `# @initHcpVault(url="${env.VAULT_ADDR}", token=$VAULT_TOKEN)`,
    "# @defaultSensitive=true",
    "# ---",
    "# @type=vaultToken",
    "VAULT_TOKEN=",
    linePerSecret(({ variable, path }) => `${variable}=vaultSecret("secret/${path}#value")`),
  ];
  const place = varlockProject(bench, schema.join("\n"), env);
  return delivering(place, [requireProgram("varlock"), "run", "--no-redact-stdout", "--"]);
}

async function bareProgram(bench: Workbench, env: Place["env"]): Promise<Contender> {
  const place = bench.place({}, env);
  const [source, binary] = [join(import.meta.dirname, "..", "bare-vault-client.ts"), join(bench.folder, "bare")];
  await run(place, [process.execPath, "build", "--compile", "--bytecode", "--format=esm", source, "--outfile", binary]);
  return delivering(place, [binary, SECRETS.map(({ variable, path }) => `${variable}=${path}`).join()]);
}

export const vaultSecrets: Benchmark = {
  name: "vault",
  title: `50 Vault secrets, ${ADDED_MS} ms added per request`,
  programs: ["node22", "varlock", "vault"],
  runs: 30,
  targets: [{ peer: "varlock", ratioAtMost: 1 / 4 }, { peakMegabytesUnder: 100 }],
  prepare: async (bench) => {
    const env = await distantVault(bench);
    const config = "secrets:\n  routing:\n    fallback: vault\n";
    return {
      obs: async (binary) => delivering(obsProject(bench, config, env), [binary, "run", "--"]),
      peers: { varlock: varlock(bench, env), "bare Bun program": await bareProgram(bench, env) },
    };
  },
};
