import { lstatSync, rmSync } from "node:fs";
import { connect } from "node:net";
import { dirname } from "node:path";
import { ObsError, systemCode } from "../../platform/errors.ts";
import { makeFolder } from "../../platform/files.ts";
import { type Lock, tryLock } from "../../platform/lock.ts";

/** Makes the path free to listen on. The lock keeps two brokers that start together from removing each other's socket. */
export async function claimSocket(path: string): Promise<Lock> {
  const refuse = (reason: string, hint: string): ObsError =>
    new ObsError("listen_failed", `cannot listen on unix:${path}: ${reason}`, { hint });
  makeFolder(dirname(path), 0o755);
  const lock = tryLock(`${path}.lock`);
  if (!lock) throw refuse("another broker is listening there", "Stop it, or choose another path with --listen.");
  try {
    const existing = lstatSync(path, { throwIfNoEntry: false });
    if (!existing) return lock;
    if (!existing.isSocket()) throw refuse("a file that is no socket is there", "Move it, or choose another path.");
    if (!(await isStale(path))) throw refuse("another program is listening there", "Stop it, or choose another path.");
    rmSync(path);
    return lock;
  } catch (error) {
    lock.release();
    throw error;
  }
}

function isStale(path: string): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect({ path }, () => {
      socket.destroy();
      resolve(false);
    });
    socket.on("error", (error) => resolve(["ECONNREFUSED", "ENOENT"].includes(systemCode(error) ?? "")));
  });
}
