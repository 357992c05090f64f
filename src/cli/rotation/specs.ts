import type { CommandSpec } from "../command.ts";

export const ROTATION_COMMANDS: readonly CommandSpec[] = [];
