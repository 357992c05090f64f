import { ObsError } from "../../platform/errors.ts";
import type { FoundPlugin } from "./discover.ts";
import type { LoadedPlugin, PluginContext } from "./types.ts";

export type { LoadedPlugin, PluginContext };

export async function loadPlugins(found: readonly FoundPlugin[], _context: PluginContext): Promise<LoadedPlugin[]> {
  return found.map(({ name, kind, path }) => {
    const error = new ObsError("plugin_invalid", `the ${kind} ${name} cannot run: this build has no plugin host`);
    const callExport = () => Promise.reject(error);
    const idle = { files: () => [path], updateConfig() {}, async close() {} };
    return { name, kind, version: undefined, required: false, error, callExport, ...idle };
  });
}

export function checkManifests(_found: readonly FoundPlugin[]): ObsError[] {
  return [];
}
