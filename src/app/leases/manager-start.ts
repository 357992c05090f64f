import type { SecretManager } from "../../secrets/manager.ts";
import type { Services } from "../services.ts";

const starts = new WeakMap<Services, PromiseWithResolvers<SecretManager>>();

function startOf(services: Services): PromiseWithResolvers<SecretManager> {
  const start = starts.get(services) ?? Promise.withResolvers<SecretManager>();
  starts.set(services, start);
  return start;
}

export function announceManager(services: Services, manager: SecretManager): void {
  startOf(services).resolve(manager);
}

/** Unlike `services.secrets()` it starts nothing, so a command that reads no secret does not pay for a manager. */
export function managerOnceStarted(services: Services): Promise<SecretManager> {
  return startOf(services).promise;
}
