import type { CommandSpec } from "../command.ts";

export const ENV_COMMANDS: readonly CommandSpec[] = [];
