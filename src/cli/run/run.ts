import { buildHandover } from "../../app/handover/build.ts";
import { withLeases } from "../../app/leases.ts";
import { endAs, runCommand } from "../../run/launch.ts";
import type { Invocation } from "../command.ts";
import { handoverOptions } from "./options.ts";

export async function run(invocation: Invocation): Promise<number> {
  const { command, cwd, variables, log } = invocation;
  const options = handoverOptions(invocation);
  const session = await invocation.session();
  const outcome = await withLeases(session, async (leases) => {
    if (["watch", "watch-signal", "watch-grace"].some(invocation.has)) {
      return (await import("./watch.ts")).runWatching(invocation, options, leases);
    }
    const handover = await buildHandover(session, options);
    const mayReplace = !leases.holdsAny();
    // With a lease the session stays, but the cache need not keep or refresh the other secrets.
    if (mayReplace) await invocation.closeSession();
    else session.services.forgetSecrets();
    return runCommand({ command, handover, cwd, variables, log, mayReplace, interruption: leases.interruption });
  });
  await invocation.closeSession();
  return endAs(outcome);
}
