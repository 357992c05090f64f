import type { CommandSpec } from "../command.ts";

export const ENCRYPT_COMMANDS: readonly CommandSpec[] = [];
