import { startBroker } from "../support/broker.ts";
import { type Env, OBS, type Project, type RunOptions, temporaryFolder } from "../support/project.ts";

/** A broker for the project, and clients of it that have no project, HOME or credential. */
export async function brokered(p: Project, flags?: string[]) {
  const broker = await startBroker(p, flags);
  const cwd = temporaryFolder();
  const blank = Object.fromEntries(Object.keys(p.env).map((name) => [name, undefined]));
  const client = async (who: string) => {
    const env: Env = { ...blank, PATH: p.env.PATH, OBSIDIAN_BROKER: broker.address };
    env.OBSIDIAN_TOKEN = await broker.token(who);
    const start = (args: string | string[], options: RunOptions = {}) => {
      const words = typeof args === "string" ? args.split(" ") : args;
      return p.start([OBS, ...words], { cwd, ...options, env: { ...env, ...options.env } });
    };
    return { env, start, obs: (args: string | string[], options?: RunOptions) => start(args, options).done };
  };
  return { broker, client, cwd };
}

export type Brokered = Awaited<ReturnType<typeof brokered>>;
export type Client = Awaited<ReturnType<Brokered["client"]>>;
export const sh = (script: string) => ["--", "sh", "-c", script];
