import * as v from "valibot";
import { type Caller, withCaller } from "../../core/caller.ts";
import { type AgentStatus, agentStatus, listAgents, switchAgent } from "../../core/oversight/agents.ts";
import { EXIT } from "../../platform/error-codes.ts";
import { ObsError, throwAll, toObsError } from "../../platform/errors.ts";
import { print } from "../../platform/stdio.ts";
import type { Invocation } from "../command.ts";
import { formatTable, printJson } from "../table.ts";
import { brokerOf, person } from "./person.ts";

export async function list(invocation: Invocation): Promise<number> {
  const broker = await brokerOf(invocation);
  const agents = broker
    ? (await broker.call({ path: "/v1/agents", reply: v.object({ agents: v.array(agentStatus()) }) })).agents
    : await listHere(invocation);
  const rows = agents.map(({ id, environment, state, suspendedAt, suspendedBy, tasks = [] }) => {
    const running = tasks.map(({ program }) => program).join(" ") || "-";
    return [id, environment, state, suspendedAt?.replace(/\.\d+/, "") ?? "-", suspendedBy ?? "-", running];
  });
  const heading = ["AGENT", "ENVIRONMENT", "STATE", "SINCE", "BY", broker ? "RUNNING" : "RUNNING WITHOUT A BROKER"];
  if (invocation.has("json")) printJson(agents);
  else if (rows.length > 0) print(formatTable([heading, ...rows]));
  else invocation.log.info("there is no agent");
  return EXIT.ok;
}

export const suspend = (invocation: Invocation): Promise<number> => change(invocation, "suspend");
export const resume = (invocation: Invocation): Promise<number> => change(invocation, "resume");

async function listHere(invocation: Invocation): Promise<AgentStatus[]> {
  const entry = { event: "agent.state", action: "list", path: "*" };
  const caller = await person(invocation, "list agents", entry);
  await caller.record({ ...entry, result: "success" });
  return listAgents(caller);
}

async function change(invocation: Invocation, action: "suspend" | "resume"): Promise<number> {
  const [id = ""] = invocation.args;
  const broker = await brokerOf(invocation);
  const path = `/v1/agents/${encodeURIComponent(id)}/${action}`;
  const results = broker
    ? [await broker.call({ path, body: {}, reply: agentStatus() })]
    : await changeHere(invocation, id, action);
  const changed = results.flatMap((each) => (each instanceof ObsError ? [] : each));
  const errors = results.filter((each) => each instanceof ObsError);
  if (changed.length > 0) {
    const where = changed.map(({ environment }) => environment).join(", ");
    if (invocation.has("json")) printJson(changed);
    else invocation.log.info(`${id} is ${action === "suspend" ? "suspended" : "active"} in ${where}`);
  }
  // An agent need not be defined in every environment.
  const faults = errors.filter(({ code }) => code !== "unknown_agent");
  throwAll(changed.length > 0 || faults.length > 0 ? faults : errors.slice(0, 1));
  return EXIT.ok;
}

/** Whoever is in a hurry forgets `-e`, so without it every environment is meant. One's failure spares no other. */
async function changeHere(
  invocation: Invocation,
  id: string,
  action: "suspend" | "resume",
): Promise<(AgentStatus | ObsError)[]> {
  const caller = await person(invocation, `${action} an agent`, { event: "agent.state", action, path: id });
  const { runtime } = caller;
  const known = invocation.has("env") ? [] : (await runtime.control()).local.environments;
  const work = (there: Caller): Promise<AgentStatus> => switchAgent(there, id, action);
  return Promise.all(
    [...new Set([caller.environment, ...known])].map((environment) =>
      (environment === caller.environment ? work(caller) : withCaller({ ...runtime.options, environment }, work)).catch(
        (cause) => {
          const error = toObsError(cause);
          const isPlain = error.code === "unknown_agent";
          return isPlain ? error : new ObsError(error.code, `in ${environment}: ${error.message}`, error);
        },
      ),
    ),
  );
}
