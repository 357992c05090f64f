import { EXIT } from "../platform/error-codes.ts";
import type { Logger } from "../platform/log.ts";
import { inheritedDescriptors } from "../platform/process/descriptors.ts";
import { startGroupSignalProbe } from "../platform/process/group-signal-probe.ts";
import type { Child, Outcome } from "../platform/process/program.ts";
import { reapOrphans } from "../platform/process/reaper.ts";
import { ignore, isIgnored } from "../platform/process/signals.ts";
import { commandEnvironment, withWorkingFolder } from "./environment.ts";
import { execute, findProgram } from "./executable.ts";
import type { CommandOptions } from "./launch.ts";
import { type Masking, ownTerminal, planMasking } from "./masking.ts";
import { type Output, openOutput } from "./output.ts";
import type { Sandbox } from "./sandbox/sandbox.ts";
import { sweepTemporaryFiles, type TemporaryFiles, writeTemporaryFiles } from "./temporary-files.ts";

/** `ended` resolves once the command's output is delivered and its temporary files are gone. */
export type RunningCommand = Child & Pick<TemporaryFiles, "update">;

const LAST_OUTPUT_MS = 1500;

/** Starts the command as a child of obs. Until it has ended, signals to obs go to it. */
export async function startCommand(options: CommandOptions): Promise<RunningCommand> {
  await sweepTemporaryFiles(options.variables, options.log);
  return supervise(options, await planMasking(options.handover, options.log));
}

export async function supervise(options: CommandOptions, masking: Masking | undefined): Promise<RunningCommand> {
  const { halt } = options;
  if (halt) return (await import("./halt.ts")).untilHalted(options, halt, (marked) => supervise(marked, masking));
  const { command, handover, cwd, variables, log } = options;
  // Before the lock and the pipes below are open, and could be taken for inherited ones.
  inheritedDescriptors();
  const files = await writeTemporaryFiles(handover, variables, log);
  let forwarding: Forwarding | undefined;
  let output: Output | undefined;
  let sandbox: Sandbox | undefined;
  try {
    const environment = commandEnvironment(withWorkingFolder(variables, cwd), handover, files.paths);
    const words = handover.expandFiles ? withFilePaths(command, files.paths, log) : command;
    const program = findProgram(words, environment, cwd);
    if (handover.sandbox)
      sandbox = await (await import("./sandbox/sandbox.ts")).Sandbox.prepare(options, program, files.folder);
    options.interruption?.throwIfAborted();
    const opened = await openOutput(masking ?? (sandbox && (await ownTerminal())), log);
    output = opened;
    forwarding = forwardSignals();
    const child = await execute(program, (each) => sandbox?.start(each, opened) ?? opened.start(each));
    forwarding.to(child);
    return { ...child, update: files.update, ended: awaitEnd(child, files, output, forwarding) };
  } catch (error) {
    await sandbox?.abandon();
    files.remove();
    await forwarding?.stop();
    throw error;
  } finally {
    output?.begin();
  }
}

async function awaitEnd(child: Child, files: TemporaryFiles, output: Output, forwarding: Forwarding): Promise<Outcome> {
  const stopReaping = reapOrphans();
  const outcome = await child.ended;
  files.remove();
  // A reader that has stalled must not make obs deaf to Ctrl-C.
  const givenUp = forwarding
    .interrupted(outcome)
    .then(() => new Promise<false>((resolve) => setTimeout(resolve, LAST_OUTPUT_MS, false).unref()));
  const delivered = await Promise.race([output.finish(outcome), givenUp]);
  stopReaping();
  await forwarding.stop();
  // The SIGPIPE that follows a failed write comes from obs, and would pass for a reader that had seen enough.
  const looksFine = "status" in outcome ? outcome.status === 0 : outcome.signal === "SIGPIPE";
  return !delivered && looksFine ? { status: EXIT.wrapperFailure } : outcome;
}

const FORWARDED = ["SIGHUP", "SIGINT", "SIGQUIT", "SIGTERM", "SIGUSR1", "SIGUSR2", "SIGALRM", "SIGWINCH"] as const;

interface Forwarding {
  /** Passes signals to the child from now on, and any that came while it was starting. */
  to(child: Child): void;
  /** Resolves at the next signal that would have ended obs, or at once if one such signal ended the command. */
  interrupted(outcome: Outcome): Promise<void>;
  stop(): Promise<void>;
}

/** Call just before the command starts, so that no signal can end obs and leave the command behind. */
function forwardSignals(): Forwarding {
  const early: NodeJS.Signals[] = [];
  const received = new Set<NodeJS.Signals>();
  let child: Child | undefined;
  let interrupt = (): void => {};
  const receive = (name: NodeJS.Signals): void => {
    received.add(name);
    if (!child) early.push(name);
    else probe.forward(child, name);
    if (name !== "SIGWINCH" && !ignored.includes(name)) interrupt();
  };
  // The command must inherit these as ignored, as under nohup, so obs listens for them only once it has started.
  const ignored: NodeJS.Signals[] = FORWARDED.filter(isIgnored);
  for (const name of FORWARDED) if (!ignored.includes(name)) process.on(name, receive);
  const probe = startGroupSignalProbe();
  return {
    to(started) {
      child = started;
      for (const name of ignored) process.on(name, receive);
      for (const name of early.splice(0)) started.signal(name);
    },
    interrupted: (outcome) =>
      new Promise((resolve) => {
        interrupt = resolve;
        if ("signal" in outcome && received.has(outcome.signal)) resolve();
      }),
    async stop() {
      await probe.stop();
      for (const name of FORWARDED) process.off(name, receive);
      for (const name of ignored) ignore(name);
    },
  };
}

/** Puts each temporary file's path in place of its `${NAME}`. No value ever goes in an argument, which all can read. */
function withFilePaths(command: readonly string[], paths: ReadonlyMap<string, string>, log: Logger): string[] {
  const expanded = command.map((word, index) =>
    index === 0 ? word : word.replace(/\$\{([^${}]+)\}/g, (whole, name: string) => paths.get(name) ?? whole),
  );
  if (expanded.every((word, index) => word === command[index])) {
    const [name] = paths.keys();
    const advice = name ? `write '\${${name}}' in single quotes, or your shell replaces it` : "run.files has no entry";
    log.warn(`--expand-files changed no argument: ${advice}`);
  }
  return expanded;
}
