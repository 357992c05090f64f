import type { Variables } from "../../platform/environment.ts";
import type { Logger } from "../../platform/log.ts";
import type { Coordinator } from "./coordinator.ts";
import type { CoordinationSettings } from "./settings.ts";

export interface CoordinationContext {
  readonly variables: Variables;
  readonly root: string | undefined;
  readonly log: Logger;
}

/** Touches neither the disk nor the network until it is used. A `token` must be fetched already. */
export async function openCoordinator(
  settings: CoordinationSettings | undefined,
  context: CoordinationContext,
): Promise<Coordinator> {
  if (settings?.type === "consul") return new (await import("./consul.ts")).ConsulCoordinator(settings, context);
  return new (await import("./local.ts")).LocalCoordinator(context.variables, context.log);
}
