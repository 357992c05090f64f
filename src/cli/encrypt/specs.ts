import type { CommandSpec } from "../command.ts";

export const ENCRYPT_COMMANDS: readonly CommandSpec[] = [
  {
    name: "secrets encrypt",
    args: ["PATH"],
    summary: "Encrypt stdin with a Vault Transit key, and print the reference that decrypts it",
    example: "obs secrets encrypt transit/app < token.txt",
    flags: [{ name: "raw", help: "Keep a final newline, and accept an empty value" }],
    load: () => import("./encrypt.ts"),
  },
];
