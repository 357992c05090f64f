import type { Hooks } from "../../app/hooks/hooks.ts";
import type { HookEvent } from "../../hooks/event.ts";
import { functionHandler } from "../../hooks/function-handler.ts";
import { isRecord } from "../../platform/json.ts";
import type { Hub } from "./hub.ts";

export const BROADCAST = "system:sse:broadcast";
const BRIDGE_PRIORITY = 10;
/**
 * Events that are not passed on as they happen. Governance comes over the bridge. The other names mean something to
 * a reader, so an agent that emits one must not be taken for the broker.
 */
const NOT_LIVE = /^(?:governance:|notification:|stream:|system:sse:broadcast$|open$|error$)/;

/** Feeds the hub from the bridge, and with every event of the hook system. */
export function feed(hub: Hub, hooks: Hooks, isAgent: (name: string) => boolean): void {
  const bridge = ({ payload }: HookEvent): void => {
    if (!isRecord(payload) || typeof payload.type !== "string" || payload.type === "") {
      throw new Error("its payload needs a type, which is the event's name in the stream");
    }
    hub.publish(payload.type, payload.data, typeof payload.agent === "string" ? payload.agent : undefined);
  };
  hooks.dispatcher.add(functionHandler(BROADCAST, bridge, { priority: BRIDGE_PRIORITY, label: "sse-bridge" }));
  hooks.observe((event) => {
    if (!NOT_LIVE.test(event.name)) hub.publish(event.name, event, ownerOf(event, isAgent));
  });
}

/** What an agent emits is its own, whoever the payload names. */
function ownerOf({ name, source, payload }: HookEvent, isAgent: (name: string) => boolean): string | undefined {
  // An agent may be called `system`, which must not give it all of obs's own events.
  if (source !== "system" && isAgent(source)) return source;
  if (!isRecord(payload)) return undefined;
  const assignee = isRecord(payload.task) ? payload.task.assigned_to : undefined;
  const named = name.startsWith("secret:") ? payload.accessor : (payload.agentId ?? payload.agentName ?? assignee);
  return typeof named === "string" ? named : undefined;
}
