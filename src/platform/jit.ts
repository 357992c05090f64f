import { hostSource } from "./build.ts";
import { backgroundTimer } from "./time.ts";

// Starting the JIT compiler costs more than it saves a run that reads a few small files and hands over to a command.
// The numbers scale how often code must run before it is compiled.

const HELD_BACK = 128;
/** This must match the value in scripts/compile.mjs. */
const USUAL = 32;
/** At 1, the engine's own default, a busy broker takes some 15 MB more. */
const SERVING = 8;
const SHORT_RUN_MS = 200;

/** Only Bun lets a program steer its JIT, and the ahead-of-time build has none. */
const IS_STEERABLE = process.versions.bun !== undefined && hostSource() === undefined;

let held = false;

/** Delays compilation, for a command that is likely to end soon. */
export function holdBackJit(): void {
  if (!IS_STEERABLE) return;
  held = true;
  Bun.unsafe.setJITPolicy(HELD_BACK);
  backgroundTimer(SHORT_RUN_MS, releaseJit);
}

/** Call before work that may keep the processor busy. */
export function releaseJit(): void {
  if (held) Bun.unsafe.setJITPolicy(USUAL);
  held = false;
}

/** Compiles sooner, for a process that serves requests or relays a flood. */
export function startJit(): void {
  held = false;
  if (IS_STEERABLE) Bun.unsafe.setJITPolicy(SERVING);
}
