import { type ObsError, toObsError } from "../../platform/errors.ts";
import { once } from "../../platform/once.ts";
import type { Reference } from "../reference.ts";
import type { Guard } from "./guard.ts";
import type { Overseer, Use } from "./overseer.ts";
import type { Identity } from "./settings.ts";

export interface Oversight {
  readonly guard?: Guard | undefined;
  /** obs's own reads and a handler's have none. */
  readonly overseer?: Overseer | undefined;
}

/**
 * Takes what the rules allow past the rate, the gates and a person, all at once and ahead of any cache. It returns a
 * function that throws for a reference that did not pass.
 */
export function clearReads(
  { guard, overseer }: Oversight,
  references: readonly Reference[],
  use?: Use,
): (reference: Reference) => Promise<void> {
  const vetoes = once(async () => {
    await guard?.admit(new Set(references.map(({ path }) => path)).size);
    return overseer?.vetoes(references, use);
  });
  const held = new Set(references.filter(({ path, field }) => guard?.needsApproval(path, field)));
  const approval = once(async (agent: Identity) => {
    if (!overseer) throw new RangeError("an agent with approval_paths has no overseer");
    const vetoed = await vetoes();
    await overseer.approve(
      agent,
      [...held].filter((each) => !vetoed?.has(each)),
      use,
    );
  });
  return async (reference) => {
    const veto = (await vetoes())?.get(reference);
    if (veto) throw veto;
    if (guard && held.has(reference)) await approval(guard.identity);
  };
}

/** Returns the error that refuses a suspended agent everything. */
export async function suspensionOf({ guard, overseer }: Oversight): Promise<ObsError | undefined> {
  return guard && (await overseer?.requireActive().then(() => undefined, toObsError));
}
