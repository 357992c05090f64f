import { serve } from "../http.ts";
import { startAzure } from "./azure-fake.ts";
import type { Harness } from "./harness.ts";

export const harness: Harness = {
  programs: ["openssl"],
  async start() {
    const azure = await startAzure();
    const closed = await serve(() => "drop");
    await closed.stop();
    const setup = (env: Record<string, string>, address = azure.address) => ({
      settings: { type: "azure", address, auth: { type: "service-principal" } },
      env: { ...azure.env, ...env },
    });
    const working = azure.entra.register().env;
    return {
      working: setup(working),
      denied: setup(azure.entra.register({ permissions: [] }).env),
      badLogin: setup({ ...working, AZURE_CLIENT_SECRET: "not-the-client-secret" }),
      down: setup(working, `https://127.0.0.1:${closed.port}`),
      stop: azure.stop,
    };
  },
};
