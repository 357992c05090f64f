import { afterAll, beforeAll } from "bun:test";
import { spawnSync } from "node:child_process";
import { chownSync, existsSync, readFileSync, realpathSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { startServer } from "../../scripts/test-servers.ts";
import { tool } from "./tools.ts";

const NOBODY = 65534;

/** The folder with `initdb`, `postgres` and `psql`. Debian keeps it off PATH. */
function programFolder() {
  const debian = existsSync("/usr/lib/postgresql")
    ? [...new Bun.Glob("*/bin").scanSync({ cwd: "/usr/lib/postgresql", onlyFiles: false, absolute: true })]
    : [];
  const found = [dirname(realpathSync(tool("postgres"))), ...debian].find((each) => existsSync(join(each, "initdb")));
  if (!found) throw new Error("psql is installed without the server: run `sudo apt-get install postgresql`");
  return found;
}

/** A real PostgreSQL on loopback that checks passwords. Its superuser is `postgres`, with `password`. */
export class TestPostgres {
  port = 0;
  password = `admin-${crypto.randomUUID()}`;
  /** Where `psql` is, for a PATH. */
  bin = "";
  stop = async () => {};

  async start() {
    this.bin = programFolder();
    // PostgreSQL refuses to run as root.
    const isRoot = process.getuid?.() === 0;
    const asUser = isRoot ? ["setpriv", `--reuid=${NOBODY}`, `--regid=${NOBODY}`, "--clear-groups"] : [];
    let data = "";
    const server = await startServer({
      command: (port, folder) => {
        this.port = port;
        data = join(folder, "data");
        writeFileSync(join(folder, "password"), this.password);
        if (isRoot) for (const each of [folder, join(folder, "password")]) chownSync(each, NOBODY, NOBODY);
        const setUp = ["-D", data, "-U", "postgres", "-A", "scram-sha-256", "--pwfile=password", "-N", "--no-locale"];
        const [program, ...args] = [...asUser, join(this.bin, "initdb"), ...setUp, "-E", "UTF8"];
        const made = spawnSync(program!, args, { cwd: folder, encoding: "utf8" });
        if (made.status !== 0) throw new Error(`initdb failed: ${made.error ?? made.stderr}`);
        const flags = ["-D", data, "-h", "127.0.0.1", "-p", String(port), "-k", "", "-F"];
        return [...asUser, join(this.bin, "postgres"), ...flags, "--dynamic_shared_memory_type=mmap"];
      },
      ready: () => this.canLogIn("postgres", this.password),
    });
    this.stop = async () => {
      // Unlike SIGKILL, this lets it free its shared memory.
      const pidFile = join(data, "postmaster.pid");
      process.kill(Number.parseInt(readFileSync(pidFile, "utf8"), 10), "SIGQUIT");
      for (let waits = 0; waits < 200 && existsSync(pidFile); waits++) await Bun.sleep(10);
      await server.stop();
    };
    return this;
  }

  /** What `psql` needs to reach this server, short of a user and a password. */
  get env() {
    return { PGHOST: "127.0.0.1", PGPORT: String(this.port), PGDATABASE: "postgres" };
  }

  /** Runs SQL that must succeed, by default as the superuser. Gives the bare rows. */
  async sql(text: string, user = "postgres", password = this.password) {
    const env = { ...this.env, PGUSER: user, PGPASSWORD: password };
    const psql = Bun.spawn([join(this.bin, "psql"), "-XwAtq", "-c", text], { env, stderr: "pipe" });
    const [rows, complaint, status] = await Promise.all([psql.stdout.text(), psql.stderr.text(), psql.exited]);
    if (status !== 0) throw new Error(`psql failed: ${complaint}`);
    return rows.trimEnd();
  }

  /** False if the login is refused. Any other failure throws. */
  async canLogIn(user: string, password: string) {
    try {
      return (await this.sql("select 1", user, password)) === "1";
    } catch (error) {
      if (/authentication failed/.test(String(error))) return false;
      throw error;
    }
  }
}

/** One server for all the tests of a `describeWith(["postgres"], …)` block. */
export function usePostgres() {
  const postgres = new TestPostgres();
  beforeAll(() => postgres.start());
  afterAll(() => postgres.stop());
  return postgres;
}
