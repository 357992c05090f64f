import { type ErrorDetails, ObsError } from "./errors.ts";

export const LIMITS = {
  configFileBytes: 16 * 1024 * 1024,
  nesting: 100,
  includeDepth: 100,
  nodes: 1_000_000,
  expressionBytes: 4096,
  secretBytes: 1024 * 1024,
  hookMessageBytes: 8 * 1024 * 1024,
  eventNesting: 8,
} as const;

/** `limit` is written as a person reads it: "16 MiB". */
export function limitExceeded(what: string, limit: string, details: ErrorDetails): ObsError {
  return new ObsError("limit_exceeded", `${what} is past the limit of ${limit}`, details);
}
