import type { CommandSpec } from "../command.ts";

export const HOOKS_COMMANDS: readonly CommandSpec[] = [];
