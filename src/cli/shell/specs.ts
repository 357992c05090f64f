import type { CommandSpec } from "../command.ts";

export const SHELL_COMMANDS: readonly CommandSpec[] = [];
