import { constants } from "node:os";

// What the runtimes do not offer: an exact exec and spawn, real pipes, terminals, and signal dispositions.
// Only Bun on Linux has it. Every caller has a portable path for when `libc()` is undefined.

const SIGNATURES = {
  __errno_location: { args: [], returns: "ptr" },
  _exit: { args: ["i32"], returns: "void" },
  execve: { args: ["ptr", "ptr", "ptr"], returns: "i32" },
  fcntl: { args: ["i32", "i32", "u64"], returns: "i32" },
  getpgid: { args: ["i32"], returns: "i32" },
  ioctl: { args: ["i32", "u64", "ptr"], returns: "i32" },
  pipe2: { args: ["ptr", "i32"], returns: "i32" },
  poll: { args: ["ptr", "u64", "i32"], returns: "i32" },
  posix_spawn: { args: ["ptr", "ptr", "ptr", "ptr", "ptr", "ptr"], returns: "i32" },
  posix_spawn_file_actions_adddup2: { args: ["ptr", "i32", "i32"], returns: "i32" },
  posix_spawn_file_actions_destroy: { args: ["ptr"], returns: "i32" },
  posix_spawn_file_actions_init: { args: ["ptr"], returns: "i32" },
  posix_spawnattr_init: { args: ["ptr"], returns: "i32" },
  posix_spawnattr_setflags: { args: ["ptr", "i16"], returns: "i32" },
  posix_spawnattr_setpgroup: { args: ["ptr", "i32"], returns: "i32" },
  posix_spawnattr_setsigdefault: { args: ["ptr", "ptr"], returns: "i32" },
  posix_spawnattr_setsigmask: { args: ["ptr", "ptr"], returns: "i32" },
  prctl: { args: ["i32", "u64"], returns: "i32" },
  sigaction: { args: ["i32", "ptr", "ptr"], returns: "i32" },
  signal: { args: ["i32", "u64"], returns: "ptr" },
  waitid: { args: ["i32", "i32", "ptr", "i32"], returns: "i32" },
  waitpid: { args: ["i32", "ptr", "i32"], returns: "i32" },
} as const;

type Ffi = typeof import("bun:ffi");
export type Libc = import("bun:ffi").Library<typeof SIGNATURES>["symbols"];

let loaded: { library: Libc | undefined } | undefined;

function ffi(): Ffi {
  return process.getBuiltinModule("bun:ffi") as Ffi;
}

export function libc(): Libc | undefined {
  loaded ??= { library: process.versions.bun && process.platform === "linux" ? open() : undefined };
  return loaded.library;
}

function open(): Libc | undefined {
  try {
    // musl's loader also answers to this name.
    return ffi().dlopen("libc.so.6", SIGNATURES).symbols;
  } catch {
    return undefined;
  }
}

/** Returns a function that reads errno. Get it before the call that may fail, since getting it may change errno. */
export function errnoReader(library: Libc): () => number {
  const { read } = ffi();
  const location = library.__errno_location();
  return () => (location ? read.i32(location) : 0);
}

/** Makes an error shaped like those of `node:fs`. */
export function systemError(errno: number): Error {
  const code = Object.entries(constants.errno).find(([, number]) => number === errno)?.[0] ?? `errno ${errno}`;
  return Object.assign(new Error(code), { code });
}

/** For an argument that is a number in one call and a pointer in another. */
export function addressOf(memory: NodeJS.TypedArray): number {
  return ffi().ptr(memory);
}

/** Builds a C array of strings. The table and its text share one buffer, so neither is collected without the other. */
export function stringArray(strings: readonly Uint8Array[]): Buffer {
  let offset = (strings.length + 1) * 8;
  const block = Buffer.from(new ArrayBuffer(strings.reduce((size, text) => size + text.length + 1, offset)));
  const address = BigInt(addressOf(block));
  strings.forEach((text, index) => {
    block.writeBigUInt64LE(address + BigInt(offset), index * 8);
    block.set(text, offset);
    offset += text.length + 1;
  });
  return block;
}
