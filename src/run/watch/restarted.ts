import { ObsError, toObsError } from "../../platform/errors.ts";
import type { Handover } from "../../platform/handover.ts";
import type { Outcome } from "../../platform/process/program.ts";
import { isIgnored } from "../../platform/process/signals.ts";
import { within } from "../../platform/time.ts";
import { commandEnvironment } from "../environment.ts";
import { findProgram } from "../executable.ts";
import type { CommandOptions } from "../launch.ts";
import { type StoppableCommand, startStoppable } from "./stoppable.ts";
import type { WatchedCommand } from "./watched.ts";
import { compareHandovers, listNames } from "./watched.ts";

/** A restarted command that fails within this time is taken to have failed because of the change. */
const PROBATION_MS = 2000;
const ENDING_SIGNALS: readonly NodeJS.Signals[] = ["SIGHUP", "SIGINT", "SIGQUIT", "SIGTERM"];
/** obs listens for these only so that they do not end it between two commands. */
const OTHER_SIGNALS: readonly NodeJS.Signals[] = ["SIGUSR1", "SIGUSR2", "SIGALRM"];

/** Stops a command and starts it again for each change. It listens for signals until obs ends. */
export class RestartedCommand implements WatchedCommand {
  readonly #end = Promise.withResolvers<Outcome>();
  readonly ended = this.#end.promise;
  readonly #graceMs: number;
  #options: CommandOptions;
  #command: StoppableCommand;
  #restarting = false;
  #over = false;
  /** This command was running when obs got a signal that ends most programs. */
  #interrupted: StoppableCommand | undefined;
  /** obs was asked to end, so the command that ends next is the last. */
  #endingSignal: NodeJS.Signals | undefined;
  /** This is kept so that a reload which changes nothing does not stop a good command to try a bad one again. */
  #failed: { readonly handover: Handover; readonly error: ObsError } | undefined;

  static async start(options: CommandOptions, graceMs: number): Promise<RestartedCommand> {
    // This comes first: once the command runs, obs listens for the ignored ones too.
    const signals = [...ENDING_SIGNALS, ...OTHER_SIGNALS].filter((name) => !isIgnored(name));
    const restarted = new RestartedCommand(options, await startStoppable(options), graceMs);
    for (const name of signals) process.prependListener(name, () => restarted.#onSignal(name));
    return restarted;
  }

  private constructor(options: CommandOptions, command: StoppableCommand, graceMs: number) {
    this.#options = options;
    this.#command = command;
    this.#graceMs = graceMs;
    this.#endWithCommand();
  }

  async follow(handover: Handover, { rollBack }: { readonly rollBack: boolean }): Promise<boolean> {
    const { command, cwd, variables, log } = this.#options;
    const changesFrom = (other: Handover): readonly string[] => compareHandovers(other, handover, variables).all;
    if (this.#failed && changesFrom(this.#failed.handover).length === 0) throw this.#failed.error;
    this.#failed = undefined;
    const changed = changesFrom(this.#options.handover);
    if (changed.length === 0 || this.#over || this.#endingSignal) return changed.length === 0;
    // A PATH that loses the program is found out while the old command still runs.
    findProgram(command, commandEnvironment(variables, handover), cwd);
    log.info(`${listNames(changed)} changed: restarting ${command[0]}`);

    this.#restarting = true;
    const error = await this.#restart(handover, rollBack).catch(this.#end.reject);
    this.#restarting = false;
    // A command that has lived through any other signal was not being asked to end.
    if (this.#endingSignal !== "SIGTERM") this.#endingSignal = undefined;
    this.#endWithCommand();
    if (!error) return true;
    this.#failed = { handover, error };
    throw error;
  }

  async stop(graceMs: number): Promise<void> {
    // The command's own process may end well before those that it started.
    this.#restarting = true;
    await this.#command.stop(graceMs);
    this.#restarting = false;
    this.#endWithCommand();
  }

  /** Returns the reason if it went back to the last good handover, and throws if no command could be started. */
  async #restart(handover: Handover, rollBack: boolean): Promise<ObsError | undefined> {
    const good = this.#options;
    await this.#command.stop(this.#graceMs);
    if (!rollBack) return void (await this.#start({ ...good, handover }));
    const failure = await this.#startOnProbation({ ...good, handover });
    if (!failure) return undefined;
    // What the failed command left running may hold the port.
    await this.#command.stop(this.#graceMs);
    if (this.#endingSignal) return undefined;
    await this.#start(good);
    return failure;
  }

  async #start(options: CommandOptions): Promise<void> {
    if (this.#endingSignal) return;
    this.#command = await startStoppable(options);
    this.#options = options;
    // It came while there was no command to pass it to.
    if (this.#endingSignal) this.#command.signal(this.#endingSignal);
  }

  async #startOnProbation(options: CommandOptions): Promise<ObsError | undefined> {
    try {
      await this.#start(options);
    } catch (error) {
      return toObsError(error);
    }
    const outcome = await within(PROBATION_MS, this.#command.ended);
    if (!outcome || ("status" in outcome && outcome.status === 0)) return undefined;
    const how = "status" in outcome ? `with status ${outcome.status}` : `by ${outcome.signal}`;
    return new ObsError("reload_failed", `the restarted command ended at once, ${how}`, {
      hint: "Its own output may say why. Correct the change, and it is tried again.",
    });
  }

  #endWithCommand(): void {
    const command = this.#command;
    const end = async (outcome: Outcome): Promise<void> => {
      if (this.#restarting || command !== this.#command) return;
      this.#over = true;
      if (this.#endingSignal || this.#interrupted === command) await command.stop(this.#graceMs);
      this.#end.resolve(outcome);
    };
    command.ended.then(end).catch(this.#end.reject);
  }

  /** Outside a restart, a command may take any signal but SIGTERM as something other than an order to end. */
  #onSignal(name: NodeJS.Signals): void {
    if (this.#endingSignal === "SIGTERM") return;
    if (ENDING_SIGNALS.includes(name)) {
      this.#interrupted = this.#command;
      this.#command.survey();
    }
    if (name === "SIGTERM" || (this.#restarting && ENDING_SIGNALS.includes(name))) this.#endingSignal = name;
  }
}
