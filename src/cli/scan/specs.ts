import type { CommandSpec } from "../command.ts";

export const SCAN_COMMANDS: readonly CommandSpec[] = [];
