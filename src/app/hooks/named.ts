import { Config } from "../../config/config.ts";
import { toValue } from "../../config/values.ts";
import { findExecutable } from "../../hooks/executable.ts";
import type { Registrar } from "../../hooks/handler.ts";
import type { FoundPlugin } from "../../hooks/plugins/discover.ts";
import { type Captured, capture, failureOf, runHook } from "../../hooks/runner.ts";
import type { HooksSettings } from "../../hooks/settings.ts";
import { activateTimeout } from "../../hooks/timeouts.ts";
import { ObsError, systemReason } from "../../platform/errors.ts";
import { parseExactJson } from "../../platform/json.ts";
import { type Logger, SILENT } from "../../platform/log.ts";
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

/** What it registers or emits goes nowhere, so no other handler can learn what it was given. */
const DETACHED: Registrar = {
  add() {},
  remove() {},
  listAll: () => [],
  dispatch: async (_name, payload) => ({ payload }),
};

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

/** In a host of its own that ends with the call, so that the plugin's event handlers share no memory with it. */
function exportHook(services: Services, found: FoundPlugin, exported: string): NamedHook {
  return async (payload, call) => {
    const control = await services.control();
    const output = capture();
    const keep = (said: string | ObsError): void =>
      output.take(Buffer.from(`${typeof said === "string" ? said : said.message}\n`));
    const log: Logger = { ...SILENT, error: keep, warn: keep, info: keep };
    const { loadPlugins } = await import("../../hooks/plugins/load.ts");
    const [plugin] = await loadPlugins([found], {
      ...{ log, registrar: DETACHED, cwd: control.local.scope.base },
      environment: (await handlerEnvironment(services)).environment,
      config: toValue(new Config(control.local).tree),
      activateTimeoutMs: activateTimeout(control.settings<HooksSettings>("hooks") ?? {}),
    });
    const result = await plugin?.callExport(exported, payload, { ...call, output: output.take }).then(
      (answer) => ({ answer }),
      (error) => ({ failure: `failed: ${error instanceof ObsError ? error.message : "it was stopped"}` }),
    );
    await plugin?.close();
    return { ...result, output: [output.result(!result || "failure" in result)] };
  };
}
