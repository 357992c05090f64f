import type { Source, SourceContext, TextPart } from "../source.ts";
import type { EnvSettings } from "./settings.ts";

/** With the prefix `APP` or `APP__`, the variable `APP__DB__HOST` sets `db.host`. */
export function envSource({ prefix }: EnvSettings, { variables }: SourceContext): Source {
  const start = prefix.endsWith("_") ? prefix : `${prefix}_`;
  const partOf = (name: string): TextPart[] => {
    const text = variables[name];
    const at = name.slice(start.length).replace(/^_/, "").split("__");
    return text === undefined || at.includes("") ? [] : [{ name, at, text, variable: true }];
  };
  return {
    load: () =>
      Object.keys(variables)
        .filter((name) => name.startsWith(start))
        .sort()
        .flatMap(partOf),
    // A process's variables never change, so there is nothing to poll for.
    watch() {},
  };
}
