import type { AuditEntry } from "../../audit/record.ts";
import type { BrokerClient } from "../../core/api/broker-client.ts";
import type { Caller } from "../../core/caller.ts";
import { AGENT_VARIABLE } from "../../core/identity.ts";
import { variable } from "../../platform/environment.ts";
import { ObsError } from "../../platform/errors.ts";
import { isInSandbox } from "../../platform/sandbox-paths.ts";
import type { Invocation } from "../command.ts";

/** Returns undefined unless a broker is set. */
export async function brokerOf(invocation: Invocation): Promise<BrokerClient | undefined> {
  return invocation.variables.OBSIDIAN_BROKER ? (await import("../connect.ts")).checkedClient(invocation) : undefined;
}

/** Sets aside the config's default agent. One that is named or inherited is refused, and that is recorded. */
export async function person(invocation: Invocation, deed: string, entry: Omit<AuditEntry, "result">): Promise<Caller> {
  // The state folder is hidden there, so any answer would be a wrong one.
  if (isInSandbox()) {
    throw new ObsError("access_denied", `nobody may ${deed} from a sandbox`, { hint: "Run it outside the sandbox." });
  }
  const agent = invocation.value("agent") ?? (variable(invocation.variables, AGENT_VARIABLE) || false);
  const caller = await invocation.caller({ agent });
  await caller.requirePerson(deed, entry);
  return caller;
}
