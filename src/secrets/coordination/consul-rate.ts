import { type ConsulClient, ConsulFailure } from "../../platform/consul/client.ts";
import type { Logger } from "../../platform/log.ts";
import { sleep } from "../../platform/time.ts";
import { writeKv } from "./consul-write.ts";
import type { Admission } from "./coordinator.ts";
import { type Demand, fullWindow, judge, parseWindow, printWindow } from "./window.ts";

const LONGEST_PAUSE_MS = 200;
const DATE_RESOLUTION_MS = 1000;

/** Reads the window, and writes it back unless another writer came between, in which case it starts again. */
export async function countInConsul(
  client: ConsulClient,
  key: string,
  demands: readonly Demand[],
  { timeoutMs, log }: { readonly timeoutMs: number; readonly log: Logger },
): Promise<readonly Admission[]> {
  const deadline = performance.now() + timeoutMs;
  for (let conflicts = 0; performance.now() < deadline; conflicts++) {
    const asked = performance.now();
    // A single key's index is its last change, which is what check-and-set compares.
    const { status, body, headers, index } = await client.send({ path: `kv/${key}`, query: { raw: "true" } });
    if (index === undefined) throw client.foreign(status);
    const now = sharedTime(Date.parse(headers.get("date") ?? ""), performance.now() - asked);
    const stored = status === 404 ? [] : parseWindow(new TextDecoder().decode(body), `consul:${key}`);
    if (!stored) log.warn(`the read counter consul:${key} was damaged, and counts as full for a minute`);
    const window = stored ?? fullWindow(demands, now);
    const { admissions, next = stored ? undefined : window } = judge(window, demands, now);
    const cas = String(status === 404 ? 0 : index);
    if (!next || (await writeKv(client, key, printWindow(next), { cas }))) return admissions;
    await sleep(Math.random() * Math.min(4 * 2 ** conflicts, LONGEST_PAUSE_MS));
  }
  const message = `others kept changing ${key} in ${client.label} for ${timeoutMs} ms`;
  throw new ConsulFailure("unavailable", message, "Try again, or raise coordination.timeout_ms.");
}

/** This machine's time, held to what Consul's reply allows, so that a fast clock cannot empty the window. */
function sharedTime(date: number, elapsedMs: number): number {
  if (Number.isNaN(date)) return Date.now();
  return Math.min(Math.max(Date.now(), date), date + DATE_RESOLUTION_MS + Math.ceil(elapsedMs));
}
