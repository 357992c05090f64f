import type { Source, SourceContext, SourceType } from "../source.ts";
import { consulSettings, type EntriesOf, envSettings, fileSettings, gitSettings, httpSettings } from "./settings.ts";

type Create<Settings> = (settings: Settings, context: SourceContext) => Source;

function builtIn<Settings>(
  remote: boolean,
  settings: () => EntriesOf<Settings>,
  load: () => Promise<Create<Settings>>,
): SourceType {
  // The engine has checked what was given against `settings`.
  return { remote, settings, create: async (given, context) => (await load())(given as Settings, context) };
}

export const SOURCE_TYPES: Record<string, SourceType> = {
  file: builtIn(false, fileSettings, async () => (await import("./file.ts")).fileSource),
  env: builtIn(false, envSettings, async () => (await import("./env.ts")).envSource),
  consul: builtIn(true, consulSettings, async () => (await import("./consul.ts")).consulSource),
  git: builtIn(true, gitSettings, async () => (await import("./git/source.ts")).gitSource),
  http: builtIn(true, httpSettings, async () => (await import("./http.ts")).httpSource),
};
