import { ObsError } from "../../platform/errors.ts";
import type { CommandSpec, Invocation } from "../command.ts";

type Run = (invocation: Invocation) => Promise<number>;

const BROKERED: ReadonlyMap<string, () => Promise<Run>> = new Map([
  ["run", async () => (await import("./handover.ts")).run],
  ["env", async () => (await import("./handover.ts")).env],
  ["secrets get", async () => (await import("./read.ts")).getSecret],
  ["config get", async () => (await import("./read.ts")).getConfig],
  ["hooks emit", async () => (await import("./emit.ts")).emit],
]);

/** These would act on this machine's secrets, config or handlers, while the user has the broker's in mind. */
const MISLEADING = /^(?:secrets |hooks |config (?!validate$|schema$)|deploy$|import$)/;

/** How a command runs when a broker is set. Undefined if it runs here, as ever. */
export function throughBroker({ name }: CommandSpec): Run | undefined {
  const load = BROKERED.get(name);
  if (load) return async (invocation) => (await load())(invocation);
  if (!MISLEADING.test(name)) return undefined;
  throw new ObsError("usage", `obs ${name} does not go through a broker`, {
    place: { source: "OBSIDIAN_BROKER" },
    hint: `Only ${[...BROKERED.keys()].join(", ")} do. To act on this machine, run: OBSIDIAN_BROKER= obs ${name}`,
  });
}
