import type { CommandSpec } from "../command.ts";

export const SCAN_COMMANDS: readonly CommandSpec[] = [
  {
    name: "secrets scan",
    args: ["[PATH...]"],
    completes: "files",
    summary: "Look for the values of the project's secrets in its files, and exit with 1 on a find",
    example: "obs secrets scan dist -e production",
    flags: [
      { name: "staged", help: "Look in what git would commit, not in the work tree" },
      { name: "skip", value: "PATTERN", help: "Do not look for these secrets; repeatable" },
    ],
    load: () => import("./scan.ts"),
  },
];
