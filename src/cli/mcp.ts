import { serveMcp } from "../mcp/server.ts";
import { EXIT } from "../platform/error-codes.ts";
import { isInSandbox } from "../platform/sandbox-paths.ts";
import { isTerminal, STDIN } from "../platform/stdio.ts";
import type { Invocation } from "./command.ts";

export async function run({ api, runtime, values, variables, log }: Invocation): Promise<number> {
  if (isTerminal(STDIN)) log.info("this speaks MCP on stdin and stdout, for an agent host to start. Ctrl-D ends it");
  const served = await api();
  // The server starts despite a fault, which each call then reports. Whoever sets it up should hear of it sooner.
  if (!variables.OBSIDIAN_BROKER && !isInSandbox())
    for (const fault of await (await runtime()).controlErrors()) log.warn(fault);
  await serveMcp(served, values("profile"), log);
  return EXIT.ok;
}
