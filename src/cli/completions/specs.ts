import type { CommandSpec } from "../command.ts";

export const COMPLETIONS_COMMANDS: readonly CommandSpec[] = [];
