import { startGcp } from "./gcp-fake.ts";
import type { Harness } from "./harness.ts";

export const harness: Harness = {
  programs: [],
  async start() {
    const { setup, stop } = await startGcp();
    const working = setup();
    const down = { ...working, settings: { ...working.settings, endpoint: "http://127.0.0.1:9" } };
    return { working, denied: setup("denied"), badLogin: setup("deleted"), down, stop };
  },
};
