import { resolve } from "node:path";
import { ObsError } from "../../../platform/errors.ts";
import { statIfPresent } from "../../../platform/files.ts";
import type { Source, SourceContext } from "../source.ts";
import type { FileSettings } from "./settings.ts";

export function fileSource({ path }: FileSettings, { root }: SourceContext): Source {
  const file = resolve(root, path);
  return {
    load() {
      if (statIfPresent(file)) return [{ file }];
      throw new ObsError("source_invalid", `the source file ${file} does not exist`, {
        hint: "Correct its path, which starts at the project's root, or set optional: true.",
      });
    },
  };
}
