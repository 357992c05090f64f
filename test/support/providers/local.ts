import type { Harness } from "./harness.ts";

/** The store and its key are in the project, so there is nothing to start. */
export const harness: Harness = {
  programs: [],
  start: async () => ({ working: { settings: { type: "local" }, env: {} }, stop: async () => {} }),
};
