import { once } from "node:events";
import { accessSync, constants, readFileSync } from "node:fs";
import { connect, createServer, type Server, type Socket } from "node:net";
import { constants as system } from "node:os";
import { delimiter, dirname, isAbsolute, join, resolve } from "node:path";
import { EXIT } from "../../platform/error-codes.ts";
import { ObsError } from "../../platform/errors.ts";
import { orUndefined } from "../../platform/files.ts";
import { hostCommand, SANDBOX_ARGUMENT } from "../../platform/host-command.ts";
import { findInNamespace, groupOf, isAlive } from "../../platform/process/descendants.ts";
import { inheritedDescriptors } from "../../platform/process/descriptors.ts";
import { type Child, type Outcome, type Program, toNative } from "../../platform/process/program.ts";
import { isIgnored, sendSignal } from "../../platform/process/signals.ts";
import { SANDBOX_FOLDER, SOCKET_NAMES } from "../../platform/sandbox-paths.ts";
import { splice } from "../../platform/splice.ts";
import { sleep } from "../../platform/time.ts";
import type { CommandOptions } from "../launch.ts";
import type { Output } from "../output.ts";
import { type TemporaryFiles, writeTemporaryFiles } from "../temporary-files.ts";
import { Layout, refusal } from "./layout.ts";
import { messagesFrom, type Report, send } from "./messages.ts";
import { realPath } from "./mounts.ts";
import { seccompFilter } from "./seccomp.ts";
import { Tripwires } from "./tripwires.ts";

const ISOLATION = [
  ...["user", "pid", "net", "ipc", "uts", "cgroup-try"].map((namespace) => `--unshare-${namespace}`),
  ...["--cap-drop", "ALL", "--die-with-parent"],
];
/** Any of these would end bubblewrap, and the command with it before its own handler could run. */
const SHIELDED = ["SIGHUP", "SIGINT", "SIGQUIT", "SIGTERM", "SIGUSR1", "SIGUSR2", "SIGALRM"] as const;
const TRUST_VARIABLE = /_CERT(?:S|_FILE|_DIR)?$|_CA_BUNDLE$|_CAINFO$/;
const FILTER = "filter";
const COMPLAINTS = "complaints";
const MOST_CONNECTIONS = 1024;
const LAST_MOMENT_MS = 1000;
const LONGEST_REPORT = 1024;
const INSTALL = "Install it with apt install bubblewrap, dnf install bubblewrap or the like.";

interface Running {
  readonly bubblewrap: Child;
  /** This is the first process of the sandbox. */
  readonly first: number | undefined;
  readonly control: Socket;
  readonly reports: AsyncGenerator<Report, undefined>;
  readonly stderr: number;
}

/** Starts one command under bubblewrap, and stands in for it as a child. */
export class Sandbox {
  readonly #options: CommandOptions;
  readonly #layout: Layout;
  readonly #bubblewrap: string;
  readonly #own: TemporaryFiles;
  readonly #tripwires: Tripwires;
  readonly #servers: Server[] = [];
  readonly #sockets = new Set<Socket>();
  readonly #shielded = SHIELDED.filter((name) => !isIgnored(name));
  #running: Running | undefined;

  /** Throws if there can be no sandbox here. `files` is the folder of the command's temporary files. */
  static async prepare(options: CommandOptions, program: Program, files: string | undefined): Promise<Sandbox> {
    const { handover, cwd, variables, log } = options;
    const filter = process.platform === "linux" ? seccompFilter() : undefined;
    if (!filter) {
      throw refusal("a sandbox needs Linux on x64 or arm64", "Run obs in a Linux virtual machine, or use a broker.");
    }
    const settings = handover.sandbox;
    if (!settings?.host || !handover.proxy) throw refusal("this command cannot have a sandbox", "Use obs run.");
    const trusted = [...program.environment].flatMap(([name, value]) => (TRUST_VARIABLE.test(name) ? value : []));
    const folders = program.environment.get("PATH")?.split(delimiter) ?? [];
    const needed = [files ?? "", resolve(cwd, program.file), ...folders, ...trusted].filter((path) => isAbsolute(path));
    // Run from its source, obs needs its whole package.
    const [runtime = "", main] = hostCommand().filter((word) => isAbsolute(word));
    if (main) needed.unshift(dirname(dirname(main)));
    const programs = main ? [runtime, dirname(main)] : [runtime];
    const layout = await Layout.plan({ settings, host: settings.host, cwd, variables, needed, programs });
    for (const place of layout.absentHidden) log.warn(`run.sandbox.hide names ${place}, but nothing is there to hide`);
    if (files) layout.mounts.set(realPath(files) ?? files, "read");
    const bubblewrap = layout.safeFolders.map((folder) => join(folder, "bwrap")).find(isExecutable);
    if (!bubblewrap) throw refusal("a sandbox needs bubblewrap, and bwrap is not on PATH outside the project", INSTALL);
    const own = await writeTemporaryFiles({ files: new Map([[FILTER, filter]]) }, variables, log);
    return new Sandbox(options, layout, bubblewrap, own);
  }

  private constructor(options: CommandOptions, layout: Layout, bubblewrap: string, own: TemporaryFiles) {
    this.#options = options;
    this.#layout = layout;
    this.#bubblewrap = bubblewrap;
    this.#own = own;
    this.#tripwires = new Tripwires(layout);
  }

  /** Rejects with the system's error if the program cannot be executed, and may then be called again. */
  async start(program: Program, output: Output): Promise<Child> {
    this.#running ??= await this.#launch(output);
    const { bubblewrap, control, reports, stderr } = this.#running;
    const { file, cwd, args, entries } = toNative(program);
    const texts = (list: readonly Buffer[]): string[] => list.map((bytes) => bytes.toString("latin1"));
    const port = this.#options.handover.proxy?.port ?? 0;
    send(control, { file, cwd, args: texts(args), entries: texts(entries), port, stderr, shielded: this.#shielded });
    const { value: first } = await reports.next();
    if (first && "error" in first) throw this.#startFailure(file, String(first.error));
    if (!first) throw await this.#failure(bubblewrap);
    // The command could have forged the report, so its number is believed only among the sandbox's own processes.
    const pid = "pid" in first ? findInNamespace(bubblewrap.pid, first.pid) : undefined;
    return this.#follow(this.#running, pid, output);
  }

  /** Is for a command that could not be started. */
  async abandon(): Promise<void> {
    this.#running?.bubblewrap.signal("SIGKILL");
    await this.#running?.bubblewrap.ended;
    this.#close();
  }

  async #launch(output: Output): Promise<Running> {
    const { proxy, sandbox } = this.#options.handover;
    const folder = this.#own.folder ?? "";
    const connected = Promise.withResolvers<Socket>();
    const toProxy = (): Socket =>
      connect({ host: "127.0.0.1", port: proxy?.port ?? 0, allowHalfOpen: true, noDelay: true });
    const [entrance] = await Promise.all([
      this.#listen(join(folder, SOCKET_NAMES.control), connected.resolve, false),
      this.#listen(join(folder, SOCKET_NAMES.api), (socket) => sandbox?.host?.answer(socket), false),
      this.#listen(join(folder, SOCKET_NAMES.proxy), (socket) => splice(socket, toProxy()), true),
    ]);
    // A shell can name only the descriptors up to 9.
    const taken = inheritedDescriptors();
    const [stderr = 9, filter = 8] = [9, 8, 7, 6, 5, 4, 3].sort((a, b) => +taken.includes(a) - +taken.includes(b));
    const ignore = `trap '' ${SHIELDED.map((name) => name.slice("SIG".length)).join(" ")}`;
    const script = `${ignore}; at=$1; shift; exec "$@" ${stderr}>&2 2>"$at/${COMPLAINTS}" ${filter}<"$at/${FILTER}"`;
    const args = [
      ...["sh", "-c", script, "sh", folder, this.#bubblewrap, ...ISOLATION, "--seccomp", String(filter)],
      // In obs's own session the command could signal obs's whole group, and take over the user's terminal.
      ...(output.hasTerminal ? [] : ["--new-session"]),
      ...this.#layout.mounts.toArguments(),
      ...[
        "--ro-bind",
        folder,
        SANDBOX_FOLDER,
        "--chdir",
        "/",
        "--",
        ...hostCommand(),
        SANDBOX_ARGUMENT,
        String(stderr),
      ],
    ];
    const bubblewrap = await output.start({ file: "/bin/sh", args, environment: new Map(), cwd: "/" });
    this.#tripwires.arm(() => bubblewrap.signal("SIGKILL"));
    const control = await Promise.race([connected.promise, bubblewrap.ended.then(() => undefined)]);
    entrance.close();
    if (!control) throw await this.#failure(bubblewrap);
    const first = findInNamespace(bubblewrap.pid, 1);
    return { bubblewrap, first, control, reports: messagesFrom<Report>(control, LONGEST_REPORT), stderr };
  }

  async #listen(path: string, accept: (socket: Socket) => unknown, allowHalfOpen: boolean): Promise<Server> {
    const server = createServer({ allowHalfOpen }, (socket) => {
      this.#sockets.add(socket.on("error", () => {}).on("close", () => this.#sockets.delete(socket)));
      accept(socket);
    });
    server.maxConnections = MOST_CONNECTIONS;
    this.#servers.push(server);
    await once(server.listen(path), "listening");
    return server.on("error", () => {});
  }

  #follow({ bubblewrap, first, control, reports }: Running, pid: number | undefined, output: Output): Child {
    let target = pid;
    const signalGroup = (name: NodeJS.Signals): void => {
      const group = target && groupOf(target);
      if (group) sendSignal(-group, name);
    };
    // Outside a terminal's session, a group takes no notice of SIGTSTP.
    const pause = (): void => {
      signalGroup("SIGSTOP");
      sendSignal(process.pid, "SIGSTOP");
      signalGroup("SIGCONT");
    };
    if (!output.hasTerminal && !isIgnored("SIGTSTP")) process.on("SIGTSTP", pause);
    const end = async (): Promise<Outcome> => {
      const { value: last } = await reports.next();
      target = undefined;
      const outcome = last && "outcome" in last ? believed(last.outcome) : undefined;
      // No process of the sandbox may outlast this, whatever was reported.
      const timer = setTimeout(() => bubblewrap.signal("SIGKILL"), LAST_MOMENT_MS);
      const own = await bubblewrap.ended;
      clearTimeout(timer);
      // The kernel ends the first process last, and until then the others could still write.
      while (first && isAlive(first)) await sleep(1);
      process.off("SIGTSTP", pause);
      return this.#close() ? (outcome ?? own) : { status: EXIT.wrapperFailure };
    };
    return {
      pid: pid ?? bubblewrap.pid,
      ended: end(),
      signal(name) {
        if (name === "SIGKILL" || (name === "SIGWINCH" && output.hasTerminal)) bubblewrap.signal(name);
        else if (target) sendSignal(target, name);
      },
      signalGroup: (name) => (name === "SIGWINCH" && output.hasTerminal ? bubblewrap.signal(name) : signalGroup(name)),
      linger: () => send(control, { linger: true }),
    };
  }

  /** Returns false if a guarded path was changed. */
  #close(): boolean {
    const { log } = this.#options;
    for (const server of this.#servers) server.close();
    for (const socket of this.#sockets) socket.destroy();
    this.#own.remove();
    const { broken, setAside } = this.#tripwires.settle();
    const hint = "Look at that path. If the change was your own, put it in place and start the command again.";
    for (const news of broken) log.error(new ObsError("sandbox_breached", `the sandbox was ended: ${news}`, { hint }));
    for (const news of setAside) log.warn(news);
    return broken.length === 0;
  }

  #startFailure(file: string, code: string): Error {
    const real = realPath(resolve(this.#options.cwd, file)) ?? file;
    if (!["hidden", "empty"].includes(this.#layout.mounts.accessAt(real)))
      return Object.assign(new Error(code), { code });
    const hint = "Name its folder in run.sandbox.read.";
    return new ObsError("command_not_found", `${file} is hidden from the sandbox`, { hint });
  }

  async #failure(bubblewrap: Child): Promise<ObsError> {
    await bubblewrap.ended;
    const complaint = orUndefined(() => readFileSync(join(this.#own.folder ?? "", COMPLAINTS), "utf8"));
    const reason = complaint?.trim().split("\n")[0]?.slice(0, 300) || "it gave no reason";
    return refusal(
      `bubblewrap could not make the sandbox (${reason})`,
      "It needs version 0.4 or later, and user namespaces. Ubuntu allows those through an AppArmor profile for bwrap, and a container only if its runtime does.",
    );
  }
}

function isExecutable(path: string): boolean {
  return orUndefined(() => accessSync(path, constants.X_OK) ?? true) === true;
}

function believed(outcome: Outcome | null): Outcome | undefined {
  const { status, signal } = Object(outcome);
  if (Number.isInteger(status)) return { status: status & 0xff };
  return typeof signal === "string" && Object.hasOwn(system.signals, signal) && !/^SIG(?:STOP|TSTP|TT)/.test(signal)
    ? { signal: signal as NodeJS.Signals }
    : undefined;
}
