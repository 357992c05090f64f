import type { Provider, ProviderContext } from "../../provider.ts";
import { VaultClient } from "./client.ts";
import { connectionOf } from "./connection.ts";
import { KvEngine } from "./kv.ts";
import { loginFor } from "./login.ts";
import { VaultSession } from "./session.ts";
import type { VaultSettings } from "./settings.ts";

export function createVault(settings: VaultSettings, context: ProviderContext): Provider {
  const client = new VaultClient(connectionOf(settings, context), context);
  const session = new VaultSession(client, loginFor(settings.auth ?? { type: "token" }, client, context));
  return new KvEngine(session, settings.mount ?? "secret", settings.kv_version);
}
