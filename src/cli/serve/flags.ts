import { AGENT_VARIABLE } from "../../app/identity.ts";
import { requirePerson } from "../../app/person-only.ts";
import type { Session } from "../../app/session.ts";
import { variable } from "../../platform/environment.ts";
import { ObsError } from "../../platform/errors.ts";
import { TERM_RULE, termMs } from "../../secrets/offline/term.ts";
import type { Invocation } from "../command.ts";
import { SERVE_COMMANDS } from "./specs.ts";

export function spanOf({ value }: Invocation, flag: string): number | undefined {
  const text = value(flag);
  const span = text === undefined ? undefined : termMs(text);
  if (text === undefined || span !== undefined) return span;
  throw new ObsError("usage", `--${flag} takes ${TERM_RULE}`, { hint: `For example: --${flag} 30m` });
}

/** The forms of `obs serve` share one list of flags, and none may quietly ignore another's. */
export function takeOnly({ has }: Invocation, form: string, isTaken: (flag: string) => boolean): void {
  const flags = ["agent", ...SERVE_COMMANDS.flatMap((spec) => spec.flags ?? []).map(({ name }) => name)];
  const stray = flags.find((flag) => has(flag) && !isTaken(flag));
  if (stray) throw new ObsError("usage", `obs ${form} does not take --${stray}`, { hint: "See: obs serve --help" });
}

/** Sets aside the config's default agent and `--agent`, which here names a token's owner. An inherited one is refused. */
export async function ownersSession(invocation: Invocation, deed: string, action: string): Promise<Session> {
  const options = { agent: variable(invocation.variables, AGENT_VARIABLE) || false, confined: false };
  const session = await invocation.session(options);
  await requirePerson(session, deed, {
    event: action === "serve" ? "broker.start" : "broker.token",
    action,
    path: "*",
  });
  return session;
}
