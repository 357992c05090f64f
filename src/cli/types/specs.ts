import type { CommandSpec } from "../command.ts";

export const TYPES_COMMANDS: readonly CommandSpec[] = [
  {
    name: "hooks types",
    summary: "Print the TypeScript declarations of @obsidian/types, for plugins",
    example: "obs hooks types > .obsidian/obsidian.d.ts",
    load: () => import("./types.ts"),
  },
];
