import type { CommandSpec } from "../command.ts";

export const ROTATION_COMMANDS: readonly CommandSpec[] = [
  {
    name: "secrets rotate",
    args: ["[PATH]"],
    summary: "Replace a secret, with its policy's hooks and a way back",
    example: "obs secrets rotate database/password",
    flags: [
      { name: "stdin", help: "Read the new value from stdin or a hidden prompt (default: generate one)" },
      { name: "raw", help: "With --stdin: keep a final newline" },
      { name: "due", help: "Rotate what is due and has auto_rotate, and report the rest" },
      { name: "resume", help: "Finish an interrupted rotation, or with no PATH all of them" },
      { name: "abort", help: "Undo an interrupted rotation, or with no PATH all of them" },
      { name: "force", help: "With PATH --abort: forget it, running no hook and changing no value" },
    ],
    load: () => import("./rotate.ts"),
  },
  {
    name: "secrets status",
    args: ["[PATTERN]"],
    summary: "Show ages, due dates, interrupted rotations and what leavers could read",
    example: "obs secrets status 'database/*'",
    load: () => import("./status.ts"),
  },
];
