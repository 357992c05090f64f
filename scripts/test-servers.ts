// Starts real servers on free loopback ports. Run directly, it installs the named programs, or all that tests need.
import { spawn } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { installTogether, requireProgram } from "./programs/install.ts";
import { programsFor } from "./programs/table.ts";

export interface Server {
  /** `http://127.0.0.1:PORT` */
  readonly address: string;
  stop(): Promise<void>;
}

export interface ServerRecipe {
  /** `folder` is the server's own HOME and working folder. */
  command(port: number, folder: string): string[] | Promise<string[]>;
  /** By default, a free one. */
  readonly port?: number | undefined;
  ready(address: string): Promise<boolean>;
}

const START_TIMEOUT_MS = 50_000;
const START_ATTEMPTS = 3;

// The kernel closes our end of stdin however this process ends, `kill -9` included. The server's group then dies.
const TETHER = 'exec 3<&0; (read -r _ <&3; kill -s KILL 0) >/dev/null 2>&1 & exec "$@" </dev/null 3<&-';

export function freePort(): Promise<number> {
  return new Promise((resolve, reject) => {
    const server = createServer().on("error", reject);
    server.listen(0, "127.0.0.1", () => {
      const { port } = server.address() as AddressInfo;
      server.close(() => resolve(port));
    });
  });
}

export async function startServer(recipe: ServerRecipe): Promise<Server> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await startOnce(recipe);
    } catch (error) {
      // Another process can take the port before the server binds it.
      if (attempt === START_ATTEMPTS || !/address already in use|EADDRINUSE/i.test(String(error))) throw error;
    }
  }
}

async function startOnce(recipe: ServerRecipe): Promise<Server> {
  const port = recipe.port ?? (await freePort());
  const address = `http://127.0.0.1:${port}`;
  const folder = mkdtempSync(join(tmpdir(), "obs-server-"));
  const command = await recipe.command(port, folder);
  const env = { PATH: process.env.PATH, HOME: folder, DO_NOT_TRACK: "1", AWS_EC2_METADATA_DISABLED: "true" };
  const child = spawn("/bin/sh", ["-c", TETHER, "sh", ...command], { cwd: folder, env, detached: true });
  let output = "";
  for (const stream of [child.stdout, child.stderr]) {
    stream.on("data", (chunk) => {
      output = (output + chunk).slice(-4000);
    });
  }
  let running = true;
  const closed = new Promise((resolve) => child.on("close", resolve)).then(() => {
    running = false;
    rmSync(folder, { recursive: true, force: true });
  });
  const stop = (): Promise<void> => {
    child.stdin.destroy();
    return closed;
  };
  for (const deadline = Date.now() + START_TIMEOUT_MS; running && Date.now() < deadline; await Bun.sleep(25)) {
    if (await recipe.ready(address).catch(() => false)) return { address, stop };
  }
  await stop();
  throw new Error(`${command[0]} did not start:\n${output}`);
}

/** A development server: unsealed, in memory, with KV version 2 at `secret/`. */
export async function startVault(): Promise<Server & { readonly token: string }> {
  const vault = requireProgram("vault");
  const token = `root-${crypto.randomUUID()}`;
  const flags = ["-dev", "-dev-no-store-token", `-dev-root-token-id=${token}`];
  const server = await startServer({
    command: (port) => [vault, "server", ...flags, `-dev-listen-address=127.0.0.1:${port}`],
    // Vault reports itself healthy before the KV mount can answer.
    ready: async (address) => {
      const options = { headers: { "X-Vault-Token": token }, signal: AbortSignal.timeout(2000) };
      return (await fetch(`${address}/v1/secret/config`, options)).ok;
    },
  });
  return { ...server, token };
}

/** An emulator of AWS, in memory. It takes any credentials. */
export function startMoto(): Promise<Server> {
  const moto = requireProgram("moto");
  return startServer({
    command: (port) => [moto, "-H", "127.0.0.1", "-p", String(port)],
    ready: async (address) => (await fetch(`${address}/moto-api/`, { signal: AbortSignal.timeout(5000) })).ok,
  });
}

export interface ConsulRecipe {
  /** Turns on ACLs that deny by default, with this management token. */
  readonly token?: string | undefined;
  /** The HTTP port of an earlier agent, to stand in for its restart. */
  readonly port?: number | undefined;
}

/** A development agent: one server, in memory. */
export async function startConsul({ token, port }: ConsulRecipe = {}): Promise<Server> {
  const consul = requireProgram("consul");
  const acl = token ? { acl: { enabled: true, default_policy: "deny", tokens: { master: token, agent: token } } } : {};
  const headers = token ? { "X-Consul-Token": token } : {};
  return startServer({
    port,
    command: async (http, folder) => {
      const ports = { http, server: await freePort(), serf_lan: await freePort(), serf_wan: -1, dns: -1, grpc: -1 };
      const settings = {
        ports,
        disable_update_check: true,
        connect: { enabled: false },
        log_level: "warn",
        session_ttl_min: "1s",
        ...acl,
      };
      await Bun.write(join(folder, "agent.json"), JSON.stringify(settings));
      return [consul, "agent", "-dev", "-bind=127.0.0.1", "-node=test", "-config-file=agent.json"];
    },
    // Only a write shows that there is a leader, and that it knows the token.
    ready: async (address) =>
      (await fetch(`${address}/v1/kv/ready`, { method: "DELETE", headers, signal: AbortSignal.timeout(2000) })).ok,
  });
}

if (import.meta.main) {
  const asked = process.argv.slice(2);
  const names = asked.length > 0 ? asked : programsFor("tests");
  installTogether(names);
  for (const name of names) {
    try {
      console.log(`${name}: ${requireProgram(name)}`);
    } catch (error) {
      console.error((error as Error).message);
      process.exitCode = 1;
    }
  }
}
