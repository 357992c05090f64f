import type { Harness } from "./harness.ts";

export const harness: Harness = {
  programs: [],
  readOnly: true,
  holding: (secrets) =>
    Object.fromEntries(Object.entries(secrets).map(([path, value]) => [path.replace(/\W/g, "_").toUpperCase(), value])),
  start: async () => ({ working: { settings: { type: "env" }, env: {} }, stop: async () => {} }),
};
