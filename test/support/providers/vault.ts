import { freePort } from "../../../scripts/test-servers.ts";
import { TestVault } from "../vault.ts";
import type { Harness } from "./harness.ts";

export const harness: Harness = {
  programs: ["vault"],
  async start() {
    const vault = await new TestVault().start();
    const setup = (VAULT_TOKEN: string, VAULT_ADDR = vault.address) => ({
      settings: { type: "vault" },
      env: { VAULT_ADDR, VAULT_TOKEN },
    });
    return {
      working: setup(vault.token),
      denied: setup(await vault.tokenFor({ "secret/data/someone-else/*": ["read"] })),
      badLogin: setup("never-issued"),
      down: setup(vault.token, `http://127.0.0.1:${await freePort()}`),
      stop: () => vault.stop(),
    };
  },
};
