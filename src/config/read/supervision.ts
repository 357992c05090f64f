import type { Layer } from "../nodes.ts";

/** Stands between a load and each file. It gives what `read` gave, or throws to keep those bytes out of the config. */
export type Supervisor = (path: string, layer: Layer, read: () => Buffer | undefined) => Buffer | undefined;

let supervisor: Supervisor | undefined;

/** Covers every load in the process until `work` ends, so it is for a command, and not for the library. */
export async function superviseReads<T>(by: Supervisor, work: () => Promise<T>): Promise<T> {
  const outer = supervisor;
  supervisor = by;
  try {
    return await work();
  } finally {
    supervisor = outer;
  }
}

export const supervised: Supervisor = (path, layer, read) => (supervisor ? supervisor(path, layer, read) : read());
