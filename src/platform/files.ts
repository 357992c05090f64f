import {
  chmodSync,
  chownSync,
  closeSync,
  existsSync,
  fchmodSync,
  fchownSync,
  fstatSync,
  fsyncSync,
  lchownSync,
  lstatSync,
  mkdirSync,
  openSync,
  readFileSync,
  realpathSync,
  renameSync,
  rmSync,
  type Stats,
  statSync,
  writeFileSync,
} from "node:fs";
import { basename, dirname, join } from "node:path";
import { ObsError, systemCode, systemReason } from "./errors.ts";
import { releaseJit } from "./jit.ts";
import { limitExceeded } from "./limits.ts";
import { decodeTextFile } from "./text.ts";
import { damagedPath, isDamagedPath } from "./undecoded.ts";

const GROUP_WRITE = 0o020;
const SMALL_FILE_BYTES = 16 * 1024;

interface SizeLimit {
  readonly bytes: number;
  /** The label gives the limit as a person reads it: "16 MiB". */
  readonly label: string;
}

export function isAbsent(error: unknown): boolean {
  const code = systemCode(error);
  return code === "ENOENT" || code === "ENOTDIR";
}

/** Recognises the only causes for which obs does without its state folder. A full disk is not among them. */
export function isFolderUnavailable(error: unknown): boolean {
  return ["EACCES", "EPERM", "EROFS", "ENOENT", "ENOTDIR", "EEXIST"].includes(systemCode(error) ?? "");
}

export function unreadable(path: string, error: unknown): ObsError {
  return new ObsError("file_unreadable", `cannot read ${path}: ${systemReason(error)}`, {
    hint: "Check the path and its permissions.",
  });
}

export function unwritable(path: string, error: unknown): ObsError {
  return new ObsError("file_unwritable", `cannot write ${path}: ${systemReason(error)}`, {
    hint: "Check the folder's permissions and free space. The file is as it was.",
  });
}

export function statIfPresent(path: string): Stats | undefined {
  try {
    return statSync(path, { throwIfNoEntry: false });
  } catch (error) {
    if (isAbsent(error)) return undefined;
    throw unreadable(path, error);
  }
}

export function brokenLink(path: string): ObsError {
  return new ObsError("file_unreadable", `${path} is a link to nothing`, { hint: "Repair the link, or remove it." });
}

/** Returns the entry itself, if it is a symbolic link that leads nowhere. */
export function brokenLinkAt(path: string): Stats | undefined {
  const entry = orUndefined(() => lstatSync(path, { throwIfNoEntry: false }));
  return entry?.isSymbolicLink() && !existsSync(path) ? entry : undefined;
}

/** Call when a file seems absent. A link to a drive that is not mounted must not pass for that, nor be written over. */
export function refuseBrokenLink(path: string): undefined {
  for (const each of [path, dirname(path)]) if (brokenLinkAt(each)) throw brokenLink(each);
}

/** Like `readIfPresent`, for a file whose absence would silently drop a rule, a key or a secret. */
export function readUnlessAbsent(path: string): Buffer | undefined {
  return readIfPresent(path) ?? refuseBrokenLink(path);
}

/** Only absence gives undefined: a file that cannot be read must never pass for an empty one. */
export function readIfPresent(path: string, limit?: SizeLimit): Buffer | undefined {
  let descriptor: number | undefined;
  try {
    // Many files are looked for and few are found, and an exception is slow.
    if (!statSync(path, { throwIfNoEntry: false })) return undefined;
    descriptor = openSync(path, "r");
    if (limit && fstatSync(descriptor).size > limit.bytes) {
      throw limitExceeded(`the size of ${path}`, limit.label, { hint: "Split the file or make it smaller." });
    }
    const content = readFileSync(descriptor);
    if (content.length > SMALL_FILE_BYTES) releaseJit();
    return content;
  } catch (error) {
    if (isAbsent(error)) return undefined;
    throw error instanceof ObsError ? error : unreadable(path, error);
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}

export function makeFolder(path: string, mode = 0o700): void {
  if (isDamagedPath(path)) throw damagedPath(path);
  try {
    const first = mkdirSync(path, { recursive: true, mode });
    if (first !== undefined && mode & GROUP_WRITE) joinGroupOfParent(path, first);
  } catch (error) {
    throw unwritable(path, error);
  }
}

/** Gives the new folders from `first` down to `path` the group that shares their parent, as its setgid bit would. */
function joinGroupOfParent(path: string, first: string): void {
  const { mode, gid } = statSync(dirname(first));
  try {
    for (let folder = path; mode & GROUP_WRITE && folder.length >= first.length; folder = dirname(folder)) {
      chownSync(folder, -1, gid);
    }
  } catch {
    // The user is not in that group.
  }
}

/** Opens a file or folder that obs made to those who may write `folder`: its owner, and perhaps its group. */
export function shareLike(path: string, folder: string): void {
  try {
    const model = statSync(folder);
    const stats = lstatSync(path);
    // A link that came with a checkout could lead to any file.
    if (stats.isSymbolicLink() || (stats.isFile() && stats.nlink > 1)) return;
    if (process.getuid?.() === 0 && stats.uid !== model.uid) lchownSync(path, model.uid, model.gid);
    if (!(model.mode & GROUP_WRITE)) return;
    if (stats.gid !== model.gid) lchownSync(path, -1, model.gid);
    const bits = stats.isDirectory() ? 0o070 : 0o060;
    if ((stats.mode & bits) !== bits) chmodSync(path, (stats.mode & 0o7777) | bits);
  } catch {
    // Only its owner can change it. Whoever cannot use it is told so when they try.
  }
}

/**
 * Writes a file so that a reader, or the next run after a crash, sees the old content or the new, whole. The caller
 * holds the file's lock, so the temporary name is fixed and a crash leaves at most one behind. `mode` is for a new
 * file; one that exists keeps its mode and owner, and a symbolic link stays a link.
 */
export function writeSafely(path: string, content: string | Uint8Array, mode = 0o600): void {
  const existing = statIfPresent(path);
  const target = existing ? realpathSync(path) : path;
  const temporary = join(dirname(target), `.${basename(target)}.tmp`);
  makeFolder(dirname(target), mode & 0o044 ? 0o775 : 0o700);
  try {
    rmSync(temporary, { force: true });
    withDescriptor(openSync(temporary, "wx", mode), (descriptor) => {
      if (existing) fchmodSync(descriptor, existing.mode & 0o777);
      if (existing) keepOwner(descriptor, existing);
      writeFileSync(descriptor, content);
      fsyncSync(descriptor);
    });
    renameSync(temporary, target);
  } catch (error) {
    try {
      rmSync(temporary, { force: true });
    } catch {
      // The first failure is the one to report.
    }
    throw unwritable(path, error);
  }
  syncFolder(dirname(target));
}

function keepOwner(descriptor: number, { uid, gid }: Stats): void {
  const isRoot = process.getuid?.() === 0;
  try {
    fchownSync(descriptor, isRoot ? uid : -1, gid);
  } catch (error) {
    // Anyone else can keep only a group that they are in.
    if (isRoot) throw error;
  }
}

function syncFolder(path: string): void {
  try {
    withDescriptor(openSync(path, "r"), fsyncSync);
  } catch {
    // Some network file systems cannot sync a folder, and the rename has happened.
  }
}

function withDescriptor(descriptor: number, use: (descriptor: number) => void): void {
  try {
    use(descriptor);
  } finally {
    closeSync(descriptor);
  }
}

/** Reads a file that a setting names, so its absence is an error. */
export function readText(path: string): string {
  const bytes = readIfPresent(path);
  if (!bytes) throw unreadable(path, { code: "ENOENT" });
  return decodeTextFile(bytes, path);
}

/** Is for looking at files that may be absent, closed to this user, or changing meanwhile. */
export function orUndefined<T>(look: () => T): T | undefined {
  try {
    return look();
  } catch {
    return undefined;
  }
}
