import { SecretManager } from "../secrets/manager.ts";
import type { SecretsSettings } from "../secrets/settings.ts";
import { declaredProviders } from "./providers.ts";
import type { Services } from "./services.ts";

export async function createManager(services: Services): Promise<SecretManager> {
  const [control, audit, identity] = [await services.control(), await services.audit(), await services.identity()];
  const { variables, log, offline = false } = services.options;
  return new SecretManager({
    settings: control.settings<SecretsSettings>("secrets"),
    providers: declaredProviders(control),
    types: services.providerTypes,
    root: services.root,
    environment: services.environment,
    coordinator: services.coordinator,
    ...{ identity, variables, offline, audit, log },
  });
}
