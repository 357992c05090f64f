import type { CommandSpec } from "../command.ts";
import { HANDOVER_FLAGS } from "../run/specs.ts";

export const PULL_COMMANDS: readonly CommandSpec[] = [
  {
    name: "secrets pull",
    summary: "Save an expiring, encrypted copy of what run needs, for --offline",
    example: "obs secrets pull --all-profiles --ttl 3d",
    flags: [
      ...HANDOVER_FLAGS,
      { name: "all-profiles", help: "Cover run with no profile, and with each one" },
      { name: "config-file", help: "Cover run --config-file: every secret in the config" },
      { name: "ttl", value: "SPAN", help: "How long it lasts, as in 12h (default: secrets.offline.ttl, else 24h)" },
      { name: "clear", help: "Delete the copy instead" },
    ],
    load: () => import("./pull.ts"),
  },
];
