import type { Handover } from "../platform/handover.ts";
import type { Logger } from "../platform/log.ts";
import { isTerminal, STDERR, STDOUT } from "../platform/stdio.ts";
import type { Redactor } from "./redaction/redactor.ts";

export interface Masking {
  readonly redactor: Redactor;
  /** Stdout, stderr or both. */
  readonly descriptors: readonly number[];
}

/** Undefined when the command can write straight to obs's own streams. Warns of values too short to mask. */
export async function planMasking({ redact, masks }: Handover, log: Logger): Promise<Masking | undefined> {
  if (redact === "off" || masks.length === 0) return undefined;
  const descriptors = [STDOUT, STDERR].filter((descriptor) => redact === "on" || !isTerminal(descriptor));
  if (descriptors.length === 0) return undefined;
  const { createRedactor } = await import("./redaction/redactor.ts");
  const redactor = createRedactor(masks);
  if (redactor.tooShort.length > 0) {
    log.warn(`values under 6 characters are not masked in the command's output: ${redactor.tooShort.join(", ")}`);
  }
  return redactor.empty ? undefined : { redactor, descriptors };
}
