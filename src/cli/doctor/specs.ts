import type { CommandSpec } from "../command.ts";

export const DOCTOR_COMMANDS: readonly CommandSpec[] = [];
