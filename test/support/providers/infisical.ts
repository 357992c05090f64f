import type { Harness } from "./harness.ts";
import { startInfisical } from "./infisical-fake.ts";

export const harness: Harness = {
  programs: [],
  async start() {
    const { setup, stop } = await startInfisical();
    const working = setup();
    const down = { ...working, settings: { ...working.settings, address: "http://127.0.0.1:9" } };
    return { working, denied: setup("denied"), badLogin: setup("deleted"), down, stop };
  },
};
