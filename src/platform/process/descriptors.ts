import { fstatSync, lstatSync, readdirSync, readlinkSync } from "node:fs";
import type { Libc } from "./libc.ts";

// Bun marks every inherited descriptor close-on-exec, after which nothing tells it from one that obs opened.

const FOLDER = "/proc/self/fd";
const F_SETFD = 2;
const FD_CLOEXEC = 1;

/** These stay open for as long as obs runs, and no command may have them. */
export const privateDescriptors = new Set<number>();

let noted: ReadonlyMap<number, string> | undefined;

/** Call before obs opens any file or connection: what is open now is what a command will inherit. */
export function noteInheritedDescriptors(): void {
  noted ??= openDescriptors();
}

/** Returns those above stderr. If none were noted in time, it omits sockets: one could be a provider's connection. */
export function inheritedDescriptors(): number[] {
  noted ??= new Map([...openDescriptors()].filter(([, target]) => !target.startsWith("socket:")));
  return [...noted.keys()].filter((descriptor) => targetOf(descriptor) !== undefined);
}

function openDescriptors(): Map<number, string> {
  const found = new Map<number, string>();
  // Node and Deno hold pipes of their own, which look like inherited ones.
  if (!process.versions.bun) return found;
  try {
    for (const descriptor of readdirSync(FOLDER).map(Number)) {
      const target = descriptor > 2 && !privateDescriptors.has(descriptor) ? targetOf(descriptor) : undefined;
      if (target !== undefined && !belongsToRuntime(target)) found.set(descriptor, target);
    }
  } catch {
    // Without /proc, only the standard three are passed on.
  }
  return found;
}

function targetOf(descriptor: number): string | undefined {
  const link = `${FOLDER}/${descriptor}`;
  try {
    // The listing includes its own descriptor, which is closed by now, and an exception is slow.
    return lstatSync(link, { throwIfNoEntry: false }) && readlinkSync(link);
  } catch {
    return undefined;
  }
}

function belongsToRuntime(target: string): boolean {
  return (
    target.startsWith("anon_inode:") ||
    target.startsWith(`/proc/${process.pid}/`) ||
    target === "/dev/urandom" ||
    target === process.execPath
  );
}

/** Lets these descriptors survive an exec that `start` makes, and no other. */
export function passingOn<T>(library: Libc, descriptors: readonly number[], start: () => T): T {
  for (const descriptor of descriptors) library.fcntl(descriptor, F_SETFD, 0);
  try {
    return start();
  } finally {
    for (const descriptor of descriptors) library.fcntl(descriptor, F_SETFD, FD_CLOEXEC);
  }
}

export function shareTarget(first: number, second: number): boolean {
  const a = fstatSync(first, { bigint: true });
  const b = fstatSync(second, { bigint: true });
  return a.ino !== 0n && a.ino === b.ino && a.dev === b.dev;
}
