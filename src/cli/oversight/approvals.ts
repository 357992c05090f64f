import * as v from "valibot";
import { type Approval, approvalView, reachOf, wishOf } from "../../core/oversight/request.ts";
import { EXIT } from "../../platform/error-codes.ts";
import { print } from "../../platform/stdio.ts";
import type { Invocation } from "../command.ts";
import { spanOf } from "../serve/flags.ts";
import { formatTable, printJson } from "../table.ts";
import { brokerOf, person } from "./person.ts";

export async function list(invocation: Invocation): Promise<number> {
  const approvals = await openApprovals(invocation);
  const rows = approvals.map((approval) => {
    const { id, state, agent, action, secrets, program, host, method, path, expiresAt } = approval;
    const asked = action === "use" ? `${method} ${host}${path}` : (program ?? "-");
    const purpose = state === "granted" ? reachOf(approval) : asked;
    return [id, state, agent, action, secrets.join(" "), purpose, expiresAt.replace(/\.\d+/, "")];
  });
  if (invocation.has("json")) printJson(approvals);
  else if (rows.length > 0)
    print(formatTable([["ID", "STATE", "AGENT", "ACTION", "SECRETS", "FOR", "UNTIL"], ...rows]));
  else {
    const where = invocation.variables.OBSIDIAN_BROKER ? "" : ` in ${(await invocation.runtime()).environment}`;
    invocation.log.info(`nothing waits for approval${where}`);
  }
  return EXIT.ok;
}

export const grant = (invocation: Invocation): Promise<number> => decide(invocation, "grant");
export const refuse = (invocation: Invocation): Promise<number> => decide(invocation, "refuse");

async function openApprovals(invocation: Invocation): Promise<Approval[]> {
  const reply = v.object({ approvals: v.array(approvalView()) });
  const broker = await brokerOf(invocation);
  if (broker) return (await broker.call({ path: "/v1/approvals", reply })).approvals;
  const entry = { event: "approval", action: "list", path: "*" };
  const caller = await person(invocation, "list approvals", entry);
  await caller.record({ ...entry, result: "success" });
  return (await caller.runtime.approvals()).list();
}

async function decide(invocation: Invocation, action: "grant" | "refuse"): Promise<number> {
  const [id = ""] = invocation.args;
  const forMs = spanOf(invocation, "for");
  const broker = await brokerOf(invocation);
  let decided: Approval;
  if (broker) {
    const path = `/v1/approvals/${encodeURIComponent(id)}/${action}`;
    const body = forMs === undefined ? {} : { for: invocation.value("for") };
    decided = await broker.call({ path, body, reply: approvalView() });
  } else {
    const caller = await person(invocation, `${action} a request`, { event: "approval", action, path: "*" });
    const approvals = await caller.runtime.approvals();
    decided = await (action === "grant" ? approvals.grant(id, caller, forMs) : approvals.refuse(id, caller));
  }
  const { agent, secrets, expiresAt } = decided;
  if (invocation.has("json")) printJson(decided);
  else if (action === "refuse") invocation.log.info(`${agent} may not ${wishOf(decided)}`);
  else if (forMs === undefined) invocation.log.info(`${agent} may ${wishOf(decided)}, this once`);
  else
    invocation.log.info(
      `${agent} may ${decided.action} ${secrets.join(", ")} for ${reachOf(decided)}, until ${expiresAt}`,
    );
  return EXIT.ok;
}
