// The least that a Bun executable can do: read the secrets, so many at a time, then start the command. No config, no audit.
const [concurrency, list = "", ...command] = process.argv.slice(2);
const headers = { "X-Vault-Token": process.env.VAULT_TOKEN ?? "" };

async function read(entry: string): Promise<[string, string]> {
  const [variable = "", path] = entry.split("=");
  const response = await fetch(`${process.env.VAULT_ADDR}/v1/secret/data/${path}`, { headers });
  const body = (await response.json()) as { data: { data: { value: string } } };
  return [variable, body.data.data.value];
}

const env = { ...process.env };
const waiting = list.split(",");

async function readInTurn(): Promise<void> {
  for (let entry = waiting.pop(); entry; entry = waiting.pop()) {
    const [variable, value] = await read(entry);
    env[variable] = value;
  }
}

await Promise.all(Array.from({ length: Number(concurrency) }, readInTurn));
process.exit(Bun.spawnSync(command, { env, stdio: ["inherit", "inherit", "inherit"] }).exitCode);

export {};
