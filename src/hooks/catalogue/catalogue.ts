import type { Entries } from "./entry.ts";
import { lifecycleEvents } from "./lifecycle.ts";
import { workplaceEvents } from "./workplace.ts";

/** Every known event. After a change, run `bun scripts/generate-events.ts`. */
export const CATALOGUE: Entries = { ...lifecycleEvents(), ...workplaceEvents() };
