import type { CommandOptions } from "../launch.ts";
import { supervise } from "../supervise.ts";
import { sweepTemporaryFiles } from "../temporary-files.ts";
import { compareHandovers, listNames } from "./difference.ts";
import { planGrowingMasking } from "./growing-masking.ts";
import type { WatchedCommand } from "./watched.ts";

/** Starts a command that is told of a change by a signal, once its files hold the new content. */
export async function startSignalled(options: CommandOptions, signal: NodeJS.Signals): Promise<WatchedCommand> {
  const { variables, log } = options;
  await sweepTemporaryFiles(variables, log);
  const masking = planGrowingMasking(options.handover, log);
  const command = await supervise(options, masking);
  let current = options.handover;
  return {
    ended: command.ended,
    async follow(handover) {
      const { all, needRestart } = compareHandovers(current, handover, variables);
      if (all.length === 0) return false;
      masking?.add(handover.masks);
      command.update(handover.files);
      current = handover;
      log.info(`${listNames(all)} changed: sending ${signal}`);
      if (needRestart.length > 0) {
        log.warn(
          `only the content of its files can reach a running command: ${listNames(needRestart)} needs a restart`,
        );
      }
      command.signal(signal);
      return false;
    },
  };
}
