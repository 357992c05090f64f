import type { CommandSpec } from "../command.ts";

export const SECRETS_COMMANDS: readonly CommandSpec[] = [
  {
    name: "secrets get",
    args: ["PATH"],
    summary: "Print a secret's exact value",
    example: "obs secrets get 'database/login#password'",
    load: () => import("./get.ts"),
  },
  {
    name: "secrets set",
    args: ["PATH"],
    summary: "Store a secret, read from stdin or a hidden prompt",
    example: "obs secrets set tls/key --raw < key.pem",
    flags: [{ name: "raw", help: "Keep a final newline, and accept an empty value" }],
    load: () => import("./set.ts"),
  },
  {
    name: "secrets delete",
    args: ["PATH"],
    summary: "Delete a secret",
    example: "obs secrets delete api-keys/old",
    load: () => import("./delete.ts"),
  },
  {
    name: "secrets list",
    args: ["[PATTERN]"],
    summary: "Print the paths of secrets",
    example: "obs secrets list 'api-keys/*'",
    load: () => import("./list.ts"),
  },
  {
    name: "secrets exists",
    args: ["PATH"],
    summary: "Exit with 0 if a secret exists, and 1 if not",
    example: "obs secrets exists database/password",
    load: () => import("./exists.ts"),
  },
];
