import type { Handover } from "../../platform/handover.ts";
import type { Outcome } from "../../platform/process/program.ts";

/** A command that follows changes to what it was handed. */
export interface WatchedCommand {
  /** Settles when the command ends for any reason but a restart. */
  readonly ended: Promise<Outcome>;
  /**
   * Does nothing if the command could not tell the difference. Throws if it stays on the old handover. Gives true if
   * no command can still be using an earlier value.
   */
  follow(handover: Handover, options: { readonly rollBack: boolean }): Promise<boolean>;
}
