import * as v from "valibot";
import { type SourceTypes, sourcesSettings } from "../config/sources/settings.ts";
import { OwnKeys } from "../config/validate/own-keys.ts";
import { hotReloadSettings } from "../config/watch/settings.ts";
import { hooksSettings } from "../hooks/settings.ts";
import { text } from "../platform/settings.ts";
import type { ProviderType } from "../providers/contract.ts";
import { proxySettings } from "../proxy/settings.ts";
import { runSettings } from "../run/settings.ts";
import { coordinationSettings } from "../secrets/coordination/settings.ts";
import { auditSettings, secretsSettings } from "../secrets/settings.ts";
import { governanceSettings } from "./governance-settings.ts";
import { agentSettings, agentsSettings } from "./identity.ts";

/** Declares each of obs's own keys. `OwnKey` says what the traits mean. */
export function ownKeys(providerTypes: Readonly<Record<string, ProviderType>>, sourceTypes: SourceTypes): OwnKeys {
  return new OwnKeys({
    secrets: {
      schema: () => secretsSettings(providerTypes),
      control: true,
      providerCredentials: [
        ["providers", "*", "auth"],
        ["bootstrap", "auth"],
      ],
      resolvedOnUse: [["providers"], ["bootstrap"]],
      // These do not change which secret a path reaches.
      overridableUnderAgent: [["providers", "*", "timeout_ms"], ["cache"]],
    },
    agent: {
      schema: agentSettings,
      guards: true,
      control: true,
      filesOnly: true,
      inConfigFile: true,
      runs: [["run"]],
      resolvedOnUse: [["run"]],
      agentRules: [["id"], ["secrets"]],
    },
    agents: {
      schema: agentsSettings,
      control: true,
      filesOnly: true,
      runs: [["*", "run"]],
      resolvedOnUse: [["*", "run"]],
      agentRules: [["*", "secrets"]],
    },
    coordination: {
      schema: coordinationSettings,
      control: "last",
      credentials: [["token"]],
      // This does not change where reads are counted.
      overridableUnderAgent: [["timeout_ms"]],
    },
    audit: { schema: auditSettings, control: true, filesOnly: true, inConfigFile: true },
    hooks: {
      schema: hooksSettings,
      guards: true,
      control: true,
      inConfigFile: true,
      forHandlers: [["handlers", "*", "env"]],
    },
    sources: {
      schema: () => sourcesSettings(sourceTypes),
      control: true,
      credentials: [
        ["*", "headers"],
        ["*", "token"],
      ],
    },
    run: { schema: () => runSettings(proxySettings()), shownToAgents: true, runs: [[]] },
    profiles: {
      schema: () => v.record(v.string(), v.optional(runSettings(proxySettings()))),
      shownToAgents: true,
      runs: [["*"]],
      resolvedOnUse: [[]],
    },
    hotReload: { schema: hotReloadSettings, inConfigFile: true, shownToAgents: true },
    governance: { schema: governanceSettings, inConfigFile: true },
    environments: { schema: () => v.array(text()), inConfigFile: true, shownToAgents: true },
  });
}
