import type { CommandSpec } from "../command.ts";

export const INBOX_COMMANDS: readonly CommandSpec[] = [];
