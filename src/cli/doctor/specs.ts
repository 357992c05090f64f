import type { CommandSpec } from "../command.ts";

export const DOCTOR_COMMANDS: readonly CommandSpec[] = [
  {
    name: "doctor",
    summary: "Check the config, key, store, audit log and providers",
    example: "obs doctor -e production",
    load: () => import("./doctor.ts"),
  },
];
