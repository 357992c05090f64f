import * as v from "valibot";
import { variable } from "../platform/environment.ts";
import { ObsError } from "../platform/errors.ts";
import { text } from "../platform/settings.ts";
import { didYouMean } from "../platform/suggest.ts";
import { runSettings } from "../run/settings.ts";
import { type AccessRules, accessSettings, type Identity } from "../secrets/access/settings.ts";
import type { Control } from "./control.ts";
import type { SessionOptions } from "./services.ts";

interface AgentSettings {
  readonly secrets?: AccessRules | undefined;
}

interface DefaultAgentSettings extends AgentSettings {
  readonly id?: string | undefined;
}

export function agentSettings(): v.GenericSchema {
  return v.looseObject({
    id: v.optional(text()),
    secrets: v.optional(accessSettings()),
    run: v.optional(runSettings()),
  });
}

export function agentsSettings(): v.GenericSchema {
  return v.record(v.string(), v.looseObject({ secrets: v.optional(accessSettings()), run: v.optional(runSettings()) }));
}

/** Undefined for the OS user. */
export function chooseIdentity(control: Control, { agent, variables }: SessionOptions): Identity | undefined {
  const usual = control.settings<DefaultAgentSettings>("agent");
  const id = variable(variables, "OBSIDIAN_AGENT") || (agent === false ? undefined : (agent ?? usual?.id));
  if (id === undefined) return undefined;
  const agents = new Map(Object.entries(control.settings<Record<string, AgentSettings>>("agents") ?? {}));
  if (usual?.id !== undefined) agents.set(usual.id, usual);
  const found = agents.get(id);
  if (found) return { id, rules: found.secrets ?? {} };
  throw new ObsError("unknown_agent", `there is no agent ${id}`, {
    hint: didYouMean(id, agents.keys(), "Define it under agents."),
  });
}
