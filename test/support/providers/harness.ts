import type { Env } from "../project.ts";

/** A provider's entry in the config, and the variables that it needs. */
export type Setup = { settings: Record<string, unknown>; env: Env };

export type Backend = {
  /** It may do everything. */
  working: Setup;
  /** It logs in, but may not read. Left out, like the two below, only by a provider that is not remote. */
  denied?: Setup;
  /** Its credential is refused. */
  badLogin?: Setup;
  /** Its address is a closed loopback port. */
  down?: Setup;
  stop(): Promise<void>;
};

/** How the conformance suite reaches one type of provider. Each type has a file here, named after it. */
export type Harness = {
  /** Rows of scripts/programs/table.ts. */
  programs: string[];
  readOnly?: boolean;
  /** The backend holds no secret at first. */
  start(): Promise<Backend>;
};
