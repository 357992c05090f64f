// The least that a Bun executable can do: read every secret at once, then start the command. No config, no audit.
const [list = "", ...command] = process.argv.slice(2);
const headers = { "X-Vault-Token": process.env.VAULT_TOKEN ?? "" };

async function read(entry: string): Promise<[string, string]> {
  const [variable = "", path] = entry.split("=");
  const response = await fetch(`${process.env.VAULT_ADDR}/v1/secret/data/${path}`, { headers });
  const body = (await response.json()) as { data: { data: { value: string } } };
  return [variable, body.data.data.value];
}

const env = { ...process.env, ...Object.fromEntries(await Promise.all(list.split(",").map(read))) };
process.exit(Bun.spawnSync(command, { env, stdio: ["inherit", "inherit", "inherit"] }).exitCode);

export {};
