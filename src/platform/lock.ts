import { closeSync, existsSync, openSync, rmSync } from "node:fs";
import { dirname } from "node:path";
import type { DatabaseSync } from "node:sqlite";
import { ObsError, systemCode } from "./errors.ts";
import { makeFolder, unwritable } from "./files.ts";
import { type Logger, SILENT } from "./log.ts";
import { lockDescriptor } from "./process/descriptor-lock.ts";
import { sleep } from "./time.ts";

// The one lock is an exclusive transaction on an empty SQLite file. That is a kernel lock, which a crash releases,
// and the only one that Bun, Deno and Node all offer. It also excludes a second holder in the same process.
// Where obs can ask the kernel itself, it takes a lock that conflicts with SQLite's, and SQLite is never started.

export interface Lock {
  release(): void;
}

interface LockOptions {
  readonly timeoutMs?: number;
  readonly log?: Logger;
}

const DEFAULT_TIMEOUT_MS = 30_000;
const LONGEST_PAUSE_MS = 50;
/** Most waits are over sooner than this, and so need no probe. */
const PROBE_AFTER_MS = 200;
const SQLITE_BUSY = 5;

/** Returns undefined when someone else holds the lock. Never delete a lock file that others may be waiting for. */
export function tryLock(path: string): Lock | undefined {
  createLockFile(path);
  const lock = lockDescriptor(path);
  return lock === "unavailable" ? lockDatabase(path) : lock;
}

function lockDatabase(path: string): Lock | undefined {
  let database: DatabaseSync | undefined;
  try {
    database = new (process.getBuiltinModule("node:sqlite").DatabaseSync)(path);
    database.exec("PRAGMA journal_mode=MEMORY; BEGIN EXCLUSIVE");
    const held = database;
    return { release: () => held.close() };
  } catch (error) {
    database?.close();
    const { errcode, message } = error as { errcode?: number; message?: string };
    if (errcode === SQLITE_BUSY || message?.includes("database is locked")) return undefined;
    throw new ObsError("file_unwritable", `cannot take the lock ${path}: ${message}`, {
      hint: "Check the file's permissions and the disk's free space.",
    });
  }
}

export function createLockFile(path: string): void {
  // Closing any descriptor of a file drops this process's kernel locks on it, so one that exists is left alone.
  if (existsSync(path)) return;
  makeFolder(dirname(path));
  try {
    closeSync(openSync(path, "wx", 0o600));
  } catch (error) {
    if (systemCode(error) !== "EEXIST") throw unwritable(path, error);
  }
}

/**
 * Throws if the file system of a lock that seems to be held has no locks at all. SQLite reports ENOLCK as it does
 * a lock that is held, so this tries a file that nobody else knows.
 */
export function requireLocking(path: string): void {
  const probe = `${path}.${crypto.randomUUID()}.lock`;
  try {
    createLockFile(probe);
  } catch {
    // With no probe there is no telling, and the lock itself may yet come free.
    return;
  }
  try {
    const lock = tryLock(probe);
    if (!lock) throw noLocking(path);
    lock.release();
  } finally {
    rmSync(probe, { force: true });
  }
}

function noLocking(path: string): ObsError {
  return new ObsError("file_unwritable", `cannot take the lock ${path}: its file system gives no locks (ENOLCK)`, {
    hint: "On NFS, start the lock service or mount with local_lock=all. For obs's state, set XDG_STATE_HOME to a local disk.",
  });
}

export async function acquireLock(path: string, options: LockOptions = {}): Promise<Lock> {
  const { timeoutMs = DEFAULT_TIMEOUT_MS, log = SILENT } = options;
  return tryLock(path) ?? log.waiting(`the lock ${path}`, waitForLock(path, timeoutMs));
}

async function waitForLock(path: string, timeoutMs: number): Promise<Lock> {
  const deadline = performance.now() + timeoutMs;
  let probeAt = performance.now() + PROBE_AFTER_MS;
  for (let pause = 2; performance.now() < deadline; pause = Math.min(pause * 1.5, LONGEST_PAUSE_MS)) {
    await sleep(pause * (0.5 + Math.random()));
    const lock = tryLock(path);
    if (lock) return lock;
    if (performance.now() < probeAt) continue;
    probeAt = Infinity;
    requireLocking(path);
  }
  throw new ObsError("lock_timeout", `another process has held ${path} for ${timeoutMs / 1000} s`, {
    hint: "Wait for the other obs to finish, or stop it. A lock ends with its process, so there is none to delete.",
  });
}

export async function withLock<T>(path: string, work: () => T | Promise<T>, options?: LockOptions): Promise<T> {
  const lock = await acquireLock(path, options);
  try {
    return await work();
  } finally {
    lock.release();
  }
}
