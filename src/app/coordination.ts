import type { LocalConfig } from "../config/local.ts";
import { referencesUnder } from "../config/merge/locks.ts";
import { childOf, nodeAt } from "../config/nodes.ts";
import { reveal } from "../config/resolve/reveal.ts";
import { fixedArgument } from "../config/resolve/template.ts";
import { throwAll } from "../platform/errors.ts";
import type { Coordinator } from "../secrets/coordination/coordinator.ts";
import { openCoordinator } from "../secrets/coordination/open.ts";
import type { CoordinationSettings } from "../secrets/coordination/settings.ts";
import type { Services } from "./services.ts";

export async function createCoordinator(services: Services): Promise<Coordinator> {
  const { tree, local } = await services.control();
  const node = childOf(tree, "coordination");
  // Under an identity of its own: an agent's read would wait for the very counter that is being set up.
  const { readMany } = (await services.secrets()).internal("coordination");
  const [revealed] = node ? (await reveal([node], readMany, [["coordination"]])).nodes : [];
  const { value, errors } = local.options.ownKeys.read<CoordinationSettings>("coordination", revealed);
  throwAll(errors);
  return openCoordinator(value, { ...services.options, root: services.root });
}

/** The variables that give `coordination.token` its value, in any layer. */
export function tokenVariables({ merge, scope }: LocalConfig): string[] {
  return merge.history.flatMap(({ tree }) => {
    const token = nodeAt(tree, ["coordination", "token"]);
    if (!token) return [];
    const read = [...referencesUnder(token, scope)].flatMap(
      (reference) => (reference.resolver === "env" && !reference.isExpression && fixedArgument(reference)) || [],
    );
    return token.origin.layer === "runtime" ? [token.origin.source, ...read] : read;
  });
}
