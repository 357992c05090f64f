import { readdirSync, readFileSync, readlinkSync } from "node:fs";
import { sendSignal } from "./signals.ts";

/** Kills a process that has no group of its own, and all that descend from it. */
export function killWithDescendants(pid: number): void {
  const children = Map.groupBy(processTable(), ([, parent]) => parent);
  const doomed = new Set([pid]);
  for (const each of doomed) for (const [child] of children.get(each) ?? []) doomed.add(child);
  for (const each of doomed) sendSignal(each, "SIGKILL");
}

/** Kills the groups that a session's members have moved to, as `timeout` and a shell's jobs do. It needs Linux. */
export function killSession(session: number): void {
  if (!isOwnProc()) return;
  for (const name of readdirSync("/proc").filter((each) => /^\d+$/.test(each))) {
    const group = statusField(Number(name), "NSsid")?.[0] === String(session) && groupOf(Number(name));
    if (group) sendSignal(-group, "SIGKILL");
  }
}

/** A /proc from another PID namespace would describe other processes. */
export function isOwnProc(): boolean {
  try {
    return readlinkSync("/proc/self") === String(process.pid);
  } catch {
    return false;
  }
}

function processTable(): [pid: number, parent: number][] {
  if (process.platform !== "linux") {
    const { spawnSync } = process.getBuiltinModule("node:child_process");
    const table = spawnSync("/bin/ps", ["-A", "-o", "pid=", "-o", "ppid="], { encoding: "utf8" }).stdout ?? "";
    return [...table.matchAll(/(\d+) +(\d+)/g)].map(([, pid, parent]) => [Number(pid), Number(parent)]);
  }
  return readdirSync("/proc").flatMap((name): [number, number][] => {
    try {
      const parent = /^\d+$/.test(name) && /^PPid:\s*(\d+)/m.exec(readFileSync(`/proc/${name}/status`, "latin1"));
      return parent ? [[Number(name), Number(parent[1])]] : [];
    } catch {
      return [];
    }
  });
}

/** Returns the ID here of the descendant that has the ID `inner` in its own PID namespace. It needs Linux. */
export function findInNamespace(ancestor: number, inner: number): number | undefined {
  const seen = new Set(childrenOf(ancestor));
  for (const pid of seen) {
    if (statusField(pid, "NSpid")?.[1] === String(inner)) return pid;
    for (const child of childrenOf(pid)) seen.add(child);
  }
  return undefined;
}

export function groupOf(pid: number): number | undefined {
  const group = Number(statusField(pid, "NSpgid")?.[0]);
  return group > 1 ? group : undefined;
}

export function isAlive(pid: number): boolean {
  return !["Z", "X", undefined].includes(statusField(pid, "State")?.[0]);
}

function statusField(pid: number, name: string): string[] | undefined {
  try {
    return new RegExp(`^${name}:\\s*(.*)`, "m").exec(readFileSync(`/proc/${pid}/status`, "latin1"))?.[1]?.split(/\s+/);
  } catch {
    return undefined;
  }
}

function childrenOf(pid: number): number[] {
  try {
    return readFileSync(`/proc/${pid}/task/${pid}/children`, "latin1").split(" ").filter(Boolean).map(Number);
  } catch {
    // Not every kernel keeps that file.
    return processTable().flatMap(([child, parent]) => (parent === pid ? child : []));
  }
}
