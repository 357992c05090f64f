import { closeSync, openSync } from "node:fs";
import { addressOf, errnoReader, libc } from "./libc.ts";

// Linux ties this kind of lock to the open file, so it excludes a second holder in the same process. It covers the
// whole file, and so the bytes that SQLite locks.

const F_OFD_SETLK = 37;
const F_WRLCK = 1;
const F_UNLCK = 2;
const EAGAIN = 11;
/** This is a `struct flock`. Its first field is the type, and zeros in the rest mean the whole file. */
const request = new Int16Array(16);

/** Closing a descriptor drops the process's SQLite locks on its file, so once those may exist, nothing is opened here. */
let isUnsupported = false;

/** Returns undefined if someone holds the file. At "unavailable" the caller locks it another way, or finds the fault. */
export function lockDescriptor(path: string): { release(): void } | undefined | "unavailable" {
  const library = isUnsupported ? undefined : libc();
  if (!library) return "unavailable";
  let descriptor: number;
  try {
    descriptor = openSync(path, "r+");
  } catch {
    isUnsupported = true;
    return "unavailable";
  }
  const errno = errnoReader(library);
  const set = (type: number): number => library.fcntl(descriptor, F_OFD_SETLK, addressOf(request.fill(type, 0, 1)));
  if (set(F_WRLCK) !== 0) {
    isUnsupported = errno() !== EAGAIN;
    closeSync(descriptor);
    return isUnsupported ? "unavailable" : undefined;
  }
  let isHeld = true;
  return {
    release() {
      if (!isHeld) return;
      isHeld = false;
      // A child that has not reached its exec still shares the open file.
      set(F_UNLCK);
      closeSync(descriptor);
    },
  };
}
