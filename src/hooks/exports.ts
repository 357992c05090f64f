import { ObsError } from "../platform/errors.ts";
import { didYouMean } from "../platform/suggest.ts";
import { Connection } from "./plugins/connection.ts";
import type { FoundPlugin } from "./plugins/discover.ts";
import { readManifest } from "./plugins/manifest.ts";
import { loadedExports } from "./plugins/outcomes.ts";
import type { PluginContext } from "./plugins/types.ts";

/** Imports a plugin without activating it, and throws unless it exports this function. */
export async function requireExport(found: FoundPlugin, name: string, context: PluginContext): Promise<void> {
  const manifest = readManifest(found);
  if (manifest.error) throw manifest.error;
  const title = `the plugin ${found.name}`;
  const { activateTimeoutMs: timeoutMs } = context;
  const connection = new Connection(context, { output() {}, notice() {} });
  try {
    const load = {
      type: "load",
      kind: found.kind,
      file: manifest.main,
      exported: [],
      removed: [],
      activate: false,
    } as const;
    const answer = await connection.request(load, timeoutMs).answer;
    const exports = loadedExports(title, { ...manifest, hooks: [] }, answer, timeoutMs);
    if (exports.includes(name)) return;
    throw new ObsError("hook_not_found", `${title} exports no function ${name}`, {
      hint: didYouMean(name, exports, `Export it from ${manifest.main}.`),
    });
  } finally {
    await connection.close();
  }
}
