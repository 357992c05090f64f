import type { Broker, Part } from "../broker.ts";

export async function start(_broker: Broker): Promise<Part> {
  return { routes: [] };
}
