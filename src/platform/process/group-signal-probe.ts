import { closeSync, openSync, readFileSync } from "node:fs";
import { isOwnProc } from "./descendants.ts";
import { type Libc, libc } from "./libc.ts";
import { nativePipe } from "./pipe.ts";
import type { Child } from "./program.ts";
import { signalBit } from "./signals.ts";
import { spawnNatively } from "./spawn.ts";

// A signal sent to the whole process group (Ctrl-C, `kill -- -PGID`) has reached the command already, and one sent
// to obs alone has not. A listener cannot tell which it got. So an idle `cat` stands in the group with every signal
// blocked: what is pending for it went to the group. It ends when its pipe closes, so it never outlives obs.

interface GroupSignalProbe {
  /** Passes on the signal that obs just received, unless the child has had it too. Call it once for each signal. */
  forward(child: Child, name: NodeJS.Signals): void;
  stop(): Promise<void>;
}

interface IdleMember {
  readonly child: Child;
  readonly input: number;
}

const ALL_SIGNALS = 2n ** 64n - 1n;
const FROM_TERMINAL = new Set(["SIGINT", "SIGQUIT", "SIGWINCH"]);

export function startGroupSignalProbe(): GroupSignalProbe {
  const library = libc();
  let member = library && startIdleMember(library);
  let unclaimed = 0n;
  const wasSentToGroup = (name: NodeJS.Signals): boolean => {
    if (!library || !member) return FROM_TERMINAL.has(name) && hasTerminal();
    if (pendingSignals(member) !== 0n) {
      // Only a new process has nothing pending. It starts first, so that no signal goes unseen.
      const previous = member;
      member = startIdleMember(library);
      unclaimed |= pendingSignals(previous);
      void stopMember(previous);
    }
    const sentToGroup = (unclaimed & signalBit(name)) !== 0n;
    unclaimed &= ~signalBit(name);
    return sentToGroup;
  };
  return {
    forward(child, name) {
      if (!wasSentToGroup(name)) child.signal(name);
      else if (library && library.getpgid(child.pid) !== library.getpgid(0)) (child.signalGroup ?? child.signal)(name);
    },
    async stop() {
      const last = member;
      member = undefined;
      if (last) await stopMember(last);
    },
  };
}

function startIdleMember(library: Libc): IdleMember | undefined {
  const [readEnd, input] = nativePipe(library);
  try {
    if (!isOwnProc()) throw new Error("foreign /proc");
    const program = { file: "/bin/cat", args: ["cat"], environment: new Map(), cwd: process.cwd() };
    return { child: spawnNatively(library, program, [readEnd, readEnd, readEnd], { blocked: ALL_SIGNALS }), input };
  } catch {
    closeSync(input);
    return undefined;
  } finally {
    closeSync(readEnd);
  }
}

async function stopMember({ child, input }: IdleMember): Promise<void> {
  closeSync(input);
  child.signal("SIGKILL");
  await child.ended;
}

function pendingSignals({ child }: IdleMember): bigint {
  try {
    return BigInt(`0x${/^ShdPnd:\s*(\w+)/m.exec(readFileSync(`/proc/${child.pid}/status`, "latin1"))?.[1] ?? 0}`);
  } catch {
    return 0n;
  }
}

function hasTerminal(): boolean {
  try {
    closeSync(openSync("/dev/tty", "r"));
    return true;
  } catch {
    return false;
  }
}
