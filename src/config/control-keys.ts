import type { KeyPath } from "./nodes.ts";

/** They come from local layers only, and are read before any secret or source. */
export const CONTROL_KEYS: readonly string[] = [
  "secrets",
  "agent",
  "agents",
  "audit",
  "hooks",
  "sources",
  "coordination",
];

type Zone = readonly string[];

export const PROVIDER_CREDENTIALS: readonly Zone[] = [
  ["secrets", "providers", "*", "auth"],
  ["secrets", "bootstrap", "auth"],
];

export const CREDENTIALS: readonly Zone[] = [
  ...PROVIDER_CREDENTIALS,
  ["sources", "*", "headers"],
  ["sources", "*", "token"],
  ["coordination", "token"],
];

export const AGENT_RUNS: readonly Zone[] = [
  ["agent", "run"],
  ["agents", "*", "run"],
];

const RESOLVED_ON_USE: readonly Zone[] = [
  ["secrets", "providers"],
  ["secrets", "bootstrap"],
  ["profiles"],
  ...AGENT_RUNS,
];

export function isWithin(path: KeyPath, zones: readonly Zone[]): boolean {
  return zones.some(
    (zone) => zone.length <= path.length && zone.every((part, index) => part === "*" || part === path[index]),
  );
}

export function isCredential(path: KeyPath): boolean {
  return isWithin(path, CREDENTIALS) && !(path.at(-2) === "auth" && path.at(-1) === "type");
}

export function mayReadSecrets(path: KeyPath): boolean {
  return !CONTROL_KEYS.includes(String(path[0])) || isCredential(path) || isWithin(path, AGENT_RUNS);
}

/** A missing variable here stops only the command that uses this provider, profile or agent. */
export function isResolvedOnUse(path: KeyPath): boolean {
  return isWithin(path, RESOLVED_ON_USE);
}

/** The keys here are the names of variables, so their case matters. */
export function holdsVariables(path: KeyPath): boolean {
  const runs = [["run"], ["profiles", "*"], ...AGENT_RUNS].filter((zone) => zone.length === path.length - 1);
  return (path.at(-1) === "env" || path.at(-1) === "files") && isWithin(path, runs);
}
