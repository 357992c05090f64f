import type { CommandSpec } from "../command.ts";
import { HANDOVER_FLAGS } from "../run/specs.ts";

export const ENV_COMMANDS: readonly CommandSpec[] = [
  {
    name: "env",
    summary: "Print the variables that obs run would add",
    example: "obs env -e production --format docker",
    flags: [
      { name: "format", value: "FORMAT", help: "sh (default), fish, pwsh, dotenv, docker, json or github" },
      ...HANDOVER_FLAGS,
    ],
    load: () => import("./env.ts"),
  },
];
