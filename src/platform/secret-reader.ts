import type { ObsError } from "./errors.ts";

/** Reads references together. Each has an entry in the result: its exact bytes, or why it could not be read. */
export type ReadSecrets = (references: readonly string[]) => Promise<ReadonlyMap<string, Uint8Array | ObsError>>;
