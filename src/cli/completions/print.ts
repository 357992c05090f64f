import { EXIT } from "../../platform/error-codes.ts";
import { ObsError } from "../../platform/errors.ts";
import { print } from "../../platform/stdio.ts";
import type { Invocation } from "../command.ts";
import { SCRIPTS } from "./scripts.ts";
import { SHELLS } from "./specs.ts";

export async function run({ args }: Invocation): Promise<number> {
  const shell = SHELLS.find((each) => each === args[0]);
  if (!shell) {
    throw new ObsError("usage", "obs has no completions for that shell", { hint: `Name one of ${SHELLS.join(", ")}.` });
  }
  print(SCRIPTS[shell]);
  return EXIT.ok;
}
