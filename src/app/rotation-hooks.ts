import { findExecutable } from "../hooks/executable.ts";
import type { Captured } from "../hooks/runner.ts";
import { ObsError, systemReason } from "../platform/errors.ts";
import type { Mask } from "../platform/handover.ts";
import type { Hook } from "../secrets/rotation/context.ts";
import { allCredentialVariables } from "./providers.ts";
import type { Session } from "./session.ts";

/** Throws `hook_not_found`. */
export function executableHook(session: Session, name: string): Hook {
  const file = findExecutable(session.root, name);
  return async ({ payload, masks, timeoutMs, signal }) => {
    const { runHook, failureOf } = await import("../hooks/runner.ts");
    const program = { file, args: [file], cwd: session.root ?? ".", environment: await hookEnvironment(session) };
    const running = runHook(program, { input: payload, timeoutMs, signal }).catch((error) => {
      if (error instanceof ObsError) throw error;
      throw new ObsError("rotation_failed", `the hook ${name} could not start: ${systemReason(error)}`);
    });
    const run = await session.log.waiting(`the hook ${name}`, running);
    const output = await shownOutput([run.stdout, run.stderr], masks);
    const failure = failureOf(run, timeoutMs);
    const lines = output.map((line) => `${name}: ${line}`).join("\n");
    if (lines) session.log.info(lines);
    if (failure) throw new ObsError("rotation_failed", `the hook ${name} ${failure}`);
  };
}

/** What obs inherited, less every variable that may hold one of its credentials. */
export async function hookEnvironment(session: Session): Promise<Map<string, string>> {
  const control = await session.control();
  const withheld = new Set([
    ...(await session.withheld()),
    ...allCredentialVariables(control, session.services.providerTypes),
  ]);
  const environment = new Map<string, string>();
  for (const [name, value] of Object.entries(session.variables)) {
    if (value !== undefined && !withheld.has(name)) environment.set(name, value);
  }
  return environment.set("OBSIDIAN_ENV", session.environment);
}

async function shownOutput(streams: readonly Captured[], masks: readonly Mask[]): Promise<string[]> {
  const written = streams.filter(({ bytes }) => bytes.length > 0);
  if (written.length === 0) return [];
  const redactor = (await import("../run/redaction/redactor.ts")).createRedactor(
    masks.filter(({ value }) => value.length > 0),
  );
  if (redactor.tooShort.length > 0) return ["[output withheld: a value is too short to redact]"];
  return written.flatMap(({ bytes, truncated }) => {
    const stream = redactor.stream();
    const start = Buffer.from(stream.push(bytes));
    // What the redactor holds back at a cut may be the first part of a value.
    const end = truncated ? Buffer.from("\n[output cut short]") : stream.end();
    return Buffer.concat([start, end]).toString().split(/\r?\n/).filter(Boolean);
  });
}
