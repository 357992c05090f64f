import { closeSync, writeSync } from "node:fs";
import { isOwnProc } from "./descendants.ts";
import { privateDescriptors } from "./descriptors.ts";
import type { Libc } from "./libc.ts";
import { nativePipe } from "./pipe.ts";

// One shell watches all the process groups that obs starts, since two forks for each cost more than a small hook does.
// It reads "+ ID" and "- ID" from a pipe, and kills the groups that are left when the pipe closes, and then the other
// groups of their sessions. It is no child of obs, which may become a command that waits for its own children.

const WATCH = `(
  trap '' HUP INT TERM
  groups=' '
  while read -r change group; do
    case $change$groups in
      +*) groups="$groups-$group " ;;
      *" -$group "*) groups="\${groups%% -$group *} \${groups#* -$group }" ;;
    esac
  done
  [ "$groups" = ' ' ] && exit
  kill -s KILL -- $groups
  [ "$1" = sessions ] || exit
  for file in /proc/[0-9]*/stat; do
    read -r status <"$file" || continue
    set -- \${status##*) }
    case $groups in *" -$4 "*) kill -s KILL -- "-$3" ;; esac
  done
) <&3 3<&- &`;

/** A group's shell runs this first, with the pipe on descriptor 3. So obs can die at any moment, and none runs unwatched. */
export const REGISTER = "trap '' PIPE; echo + $$ >&3 || exit; trap - PIPE; exec 3>&-";

export interface GroupWatcher {
  readonly pipe: number;
  /** Resolves once the shell that started the watcher is gone. */
  readonly launched: Promise<unknown>;
}

let current: GroupWatcher | undefined;

/** Starts the watcher, unless it is running. */
export function groupWatcher(library: Libc, shell: string): GroupWatcher {
  if (current && tell("")) return current;
  if (current) {
    privateDescriptors.delete(current.pipe);
    closeSync(current.pipe);
    current = undefined;
  }
  const [readEnd, pipe] = nativePipe(library);
  try {
    const launcher = Bun.spawn([shell, "-c", WATCH, "obs", isOwnProc() ? "sessions" : "groups"], {
      cwd: "/",
      env: {},
      detached: true,
      stdio: ["ignore", "ignore", "ignore", readEnd],
    });
    current = { pipe, launched: launcher.exited };
    privateDescriptors.add(pipe);
    return current;
  } catch (error) {
    closeSync(pipe);
    throw error;
  } finally {
    closeSync(readEnd);
  }
}

/** Call once the group is killed and its leader has ended, since its number may then go to another. */
export function forgetGroup(id: number): void {
  tell(`- ${id}`);
}

/** Returns false if someone has killed the watcher. */
function tell(line: string): boolean {
  try {
    return current !== undefined && writeSync(current.pipe, `${line}\n`) > 0;
  } catch {
    return false;
  }
}
