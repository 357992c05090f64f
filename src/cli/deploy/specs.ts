import type { CommandSpec } from "../command.ts";

export const DEPLOY_COMMANDS: readonly CommandSpec[] = [];
