import { isRecord } from "../platform/json.ts";
import type { Handler } from "./handler.ts";

/** Whether the operation behind the event waits for this handler's answer. */
export function isGate(handler: Handler, event: string): boolean {
  return handler.sync || event.endsWith(":before");
}

/** The reason, if the answer is a veto. */
export function vetoIn(answer: unknown): string | undefined {
  if (!isRecord(answer) || (answer.abort !== true && answer.cancel !== true)) return undefined;
  const { reason } = answer;
  return typeof reason === "string" && reason !== "" ? reason : "no reason given";
}
