import { EXIT } from "../../platform/error-codes.ts";
import { print } from "../../platform/stdio.ts";
import type { Invocation } from "../command.ts";

export async function run(invocation: Invocation): Promise<number> {
  const [path = ""] = invocation.args;
  const session = await invocation.session();
  await (await session.secrets()).delete(path);
  if (invocation.has("json")) print(`${JSON.stringify({ path, environment: session.environment, deleted: true })}\n`);
  else invocation.log.info(`deleted ${path} (${session.environment})`);
  return EXIT.ok;
}
