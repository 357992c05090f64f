import { findExecutable } from "../../hooks/executable.ts";
import type { FoundPlugin } from "../../hooks/plugins/discover.ts";
import { type Captured, capture, failureOf, runHook } from "../../hooks/runner.ts";
import { ObsError, systemReason } from "../../platform/errors.ts";
import { parseExactJson } from "../../platform/json.ts";
import { SILENT } from "../../platform/log.ts";
import { didYouMean } from "../../platform/suggest.ts";
import type { Services } from "../services.ts";
import { handlerEnvironment } from "./environment.ts";
import { pluginsOf } from "./presence.ts";

export interface NamedCall {
  readonly timeoutMs: number;
  readonly signal?: AbortSignal | undefined;
}

/** All of it is as the hook wrote it: redact it before showing it. */
export interface NamedResult {
  /** What an export returned, or an executable's stdout, parsed if it is JSON. */
  readonly answer?: unknown;
  /** How it failed, as the end of a sentence. */
  readonly failure?: string | undefined;
  readonly output: readonly Captured[];
}

export type NamedHook = (payload: unknown, call: NamedCall) => Promise<NamedResult>;

/** An executable in the project's hooks folder, or `PLUGIN/HANDLER`. Throws `hook_not_found`. */
export function namedHook(services: Services, name: string): NamedHook {
  const [, owner, exported] = /^([^./][^/]*)\/([^/]+)$/.exec(name) ?? [];
  if (owner === undefined || exported === undefined)
    return executableHook(services, findExecutable(services.root, name));
  const plugins = pluginsOf(services).filter(({ kind }) => kind === "plugin");
  const found = plugins.find((plugin) => plugin.name === owner);
  if (found) return exportHook(services, found, exported);
  const known = plugins.map((plugin) => plugin.name);
  throw new ObsError("hook_not_found", `the hook ${name} needs the plugin ${owner}, which does not exist`, {
    hint: didYouMean(owner, known, `Add .obsidian/plugins/${owner}/, or correct the name.`),
  });
}

function executableHook(services: Services, file: string): NamedHook {
  return async (input, call) => {
    const { environment } = await handlerEnvironment(services);
    try {
      const run = await runHook({ file, args: [file], cwd: services.root ?? ".", environment }, { input, ...call });
      const text = run.stdout.bytes.toString().trim();
      return {
        answer: parseExactJson(text) ?? text,
        failure: failureOf(run, call.timeoutMs),
        output: [run.stdout, run.stderr],
      };
    } catch (error) {
      if (error instanceof ObsError) throw error;
      return { failure: `could not start: ${systemReason(error)}`, output: [] };
    }
  };
}

function exportHook(services: Services, found: FoundPlugin, exported: string): NamedHook {
  return async (payload, call) => {
    const { Plugin } = await import("../../hooks/plugins/plugin.ts");
    // It is never loaded or activated: the call has a host of its own, which is told of no config and no handler.
    const plugin = new Plugin(found, {
      environment: (await handlerEnvironment(services)).environment,
      cwd: services.root ?? services.options.cwd,
      registrar: { add() {}, remove() {}, listAll: () => [], dispatch: async () => ({ payload: undefined }) },
      ...{ config: undefined, activateTimeoutMs: call.timeoutMs, log: SILENT },
    });
    const output = capture();
    const result = await plugin.callExport(exported, payload, { ...call, output: output.take }).then(
      (answer) => ({ answer }),
      (error) => ({ failure: error instanceof ObsError ? `failed: ${error.message}` : "was stopped" }),
    );
    return { ...result, output: [output.result("failure" in result)] };
  };
}
