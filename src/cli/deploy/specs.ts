import type { CommandSpec } from "../command.ts";
import { HANDOVER_FLAGS, LAUNCH_FLAGS } from "../run/specs.ts";

export const DEPLOY_COMMANDS: readonly CommandSpec[] = [
  {
    name: "deploy",
    summary: "Run a deployment's command, if its gates allow it",
    example: `obs deploy -e production --data '{"version":"1.4.0"}' --rollback ./undo.sh -- ./ship.sh`,
    flags: [
      { name: "data", value: "JSON", help: "An object to merge into the payload of the deploy events" },
      { name: "rollback", value: "CMD", help: "A shell command to run if the deployment's command fails" },
      ...HANDOVER_FLAGS,
      ...LAUNCH_FLAGS,
    ],
    wraps: true,
    load: () => import("./deploy.ts"),
  },
];
