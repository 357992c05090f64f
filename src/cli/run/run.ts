import { buildHandover } from "../../app/handover/build.ts";
import { endAs, runCommand } from "../../run/launch.ts";
import type { Invocation } from "../command.ts";
import { handoverOptions } from "./options.ts";

export async function run(invocation: Invocation): Promise<number> {
  const { command, cwd, variables, log } = invocation;
  const options = handoverOptions(invocation);
  if (["watch", "watch-signal", "watch-grace"].some(invocation.has)) {
    const outcome = await (await import("./watch.ts")).runWatching(invocation, options);
    await invocation.closeSession();
    return endAs(outcome);
  }
  const handover = await buildHandover(await invocation.session(), options);
  // Now, since obs may be about to replace itself with the command.
  await invocation.closeSession();
  return endAs(await runCommand({ command, handover, cwd, variables, log, mayReplace: true }));
}
