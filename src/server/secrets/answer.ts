import { revokeLeases } from "./leases.ts";
import type { Visit } from "./visit.ts";

/** The reply of `work`, with the visit's warnings. If it fails, nobody has its leases, so they are revoked. */
export async function answer(visit: Visit, work: () => Promise<object>): Promise<object> {
  try {
    return { ...(await work()), warnings: visit.takeWarnings() };
  } catch (error) {
    await revokeLeases(visit.issued.leases, visit.log);
    await visit.recordRefusals(error);
    throw error;
  } finally {
    visit.issued.forgetValues();
  }
}
