import { formatPlace, ObsError } from "../../platform/errors.ts";
import { type ConfigNode, childOf, list, type MapNode, map, sameContent, typeOf } from "../nodes.ts";

/** `hooks.handlers` only grows: whatever a document does to the list or its parents, the earlier handlers stay. */
export function withHandlersKept(before: MapNode, after: MapNode, errors: ObsError[]): MapNode {
  const [earlier, hooks] = [childOf(before, "hooks"), childOf(after, "hooks")];
  if (earlier === hooks) return after;
  const [kept, written] = [childOf(earlier, "handlers"), childOf(hooks, "handlers")];
  // What a reference gives is not known yet, so nothing could be added to it.
  const fault = misshapen(hooks, "map", "hooks") ?? misshapen(written, "list", "hooks.handlers");
  if (fault) errors.push(fault);
  if (fault || kept?.kind !== "list" || kept === written) return after;
  const isKept = (item: ConfigNode): boolean =>
    kept.items.some((each) => formatPlace(each.origin) === formatPlace(item.origin) && sameContent(each, item));
  const added = written?.kind === "list" ? written.items.filter((item) => !isKept(item)) : [];
  const entries = new Map(hooks?.kind === "map" ? hooks.entries : []);
  entries.set("handlers", list([...kept.items, ...added], (written ?? kept).origin));
  return map(new Map(after.entries).set("hooks", map(entries, (hooks ?? kept).origin)), after.origin);
}

function misshapen(node: ConfigNode | undefined, kind: "map" | "list", key: string): ObsError | undefined {
  if (!node || node.kind === kind || typeOf(node) === "null") return undefined;
  const hint = "Write it out. References may stand in the values inside it.";
  return new ObsError("config_type", `${key} must be written as a ${kind}`, { place: node.origin, key, hint });
}
