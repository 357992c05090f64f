import type { CommandSpec } from "../command.ts";

export const PULL_COMMANDS: readonly CommandSpec[] = [];
