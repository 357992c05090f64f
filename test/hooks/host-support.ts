import { readdirSync, readFileSync } from "node:fs";
import type { Handler } from "../../src/hooks/handler.ts";
import { findPlugins } from "../../src/hooks/plugins/discover.ts";
import { loadPlugins } from "../../src/hooks/plugins/load.ts";
import { SILENT } from "../../src/platform/log.ts";
import type { Files, Project } from "../support/project.ts";

export function plugin(name: string, code: string, manifest: object = {}): Files {
  return {
    [`.obsidian/plugins/${name}/obsidian-plugin.json`]: JSON.stringify(manifest, null, 2),
    [`.obsidian/plugins/${name}/index.ts`]: code,
  };
}

/** Every process that has the project's HOME, wherever in the tree of processes it is. */
export function processesOf({ home }: Project) {
  return readdirSync("/proc").filter((pid) => {
    try {
      return /^\d+$/.test(pid) && readFileSync(`/proc/${pid}/environ`, "latin1").includes(`HOME=${home}\0`);
    } catch {
      return false;
    }
  });
}

/** A project's plugins behind the smallest registry that will do, so that a test can time calls against each other. */
export async function hosted(p: Project, config: unknown = {}) {
  const handlers: Handler[] = [];
  const logged: string[] = [];
  const dispatched: string[] = [];
  const invoke = (
    handler: Handler,
    payload: unknown,
    timeoutMs = handler.timeoutMs ?? 20_000,
    depth = 0,
  ): Promise<any> =>
    handler.invoke({ name: handler.event, id: "1", timestamp: "", source: "system", payload }, { timeoutMs, depth });
  const note = (text: unknown) => void logged.push(String(text));
  const plugins = await loadPlugins(findPlugins([p.path(".obsidian")]), {
    registrar: {
      add: (handler) => void handlers.push(handler),
      remove: (handler) => void handlers.splice(handlers.indexOf(handler), 1),
      listAll: () => handlers.map(({ event, label, priority }) => ({ hook: event, label, priority })),
      async dispatch(name, payload, { depth }) {
        dispatched.push(name);
        for (const handler of handlers.filter(({ event }) => event === name)) {
          const result = await invoke(handler, payload, undefined, depth).catch((error) => note(error.code));
          if (result?.cancel) return { payload, veto: { by: handler.owner, reason: result.reason } };
        }
        return { payload };
      },
    },
    environment: new Map(Object.entries(p.env) as [string, string][]),
    cwd: p.root,
    config,
    activateTimeoutMs: 20_000,
    log: { ...SILENT, warn: note, info: note },
  });
  const call = (event: string, payload?: unknown, timeoutMs?: number) =>
    invoke(handlers.find((handler) => handler.event === event)!, payload, timeoutMs);
  const close = async () => void (await Promise.all(plugins.map((each) => each.close())));
  return { plugins, handlers, logged, dispatched, call, [Symbol.asyncDispose]: close };
}
