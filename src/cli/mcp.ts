import { serveMcp } from "../mcp/server.ts";
import { EXIT } from "../platform/error-codes.ts";
import { isTerminal, STDIN } from "../platform/stdio.ts";
import type { Invocation } from "./command.ts";

export async function run({ api, caller, values, log }: Invocation): Promise<number> {
  if (isTerminal(STDIN)) log.info("this speaks MCP on stdin and stdout, for an agent host to start. Ctrl-D ends it");
  const served = await api(async () => {
    const local = await caller();
    // The server starts despite a fault, which each call then reports. Whoever sets it up should hear of it sooner.
    for (const fault of await local.runtime.controlErrors()) log.warn(fault);
    return local;
  });
  await serveMcp(served, values("profile"), log);
  return EXIT.ok;
}
