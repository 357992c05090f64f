import { type Findings, validate } from "../../app/validate.ts";
import { EXIT } from "../../platform/error-codes.ts";
import { flattenErrors, ObsError } from "../../platform/errors.ts";
import { toJson } from "../../platform/json.ts";
import { print } from "../../platform/stdio.ts";
import { plural } from "../../platform/text.ts";
import type { Invocation } from "../command.ts";
import { formatTable } from "../table.ts";
import { noProject } from "./tree.ts";

export async function run(invocation: Invocation): Promise<number> {
  const { has, log } = invocation;
  if (has("online") && has("offline")) {
    throw new ObsError("usage", "--online and --offline contradict each other", { hint: "Give one of them." });
  }
  const { environment, errors, warnings, unchecked } = await examine(invocation);
  const valid = errors.length === 0 && !(has("strict") && warnings.length > 0);
  if (has("json")) {
    print(`${toJson({ valid, environment, errors, warnings, unchecked }, 2)}\n`);
    return valid ? EXIT.ok : EXIT.failure;
  }

  for (const error of errors) log.error(error);
  // Under --strict they are why it fails, so --quiet must not hide them.
  for (const warning of warnings) has("strict") ? log.error(warning) : log.warn(warning);
  if (unchecked.length > 0) {
    const rows = unchecked.map(({ key, reason }) => [key, reason]);
    log.info(`not checked${has("online") ? "" : " without --online"}:\n${formatTable(rows, "  ").trimEnd()}`);
  }
  const subject = environment === undefined ? "the config" : `the config for ${environment}`;
  const counts = `${plural(errors.length, "error")}, ${plural(warnings.length, "warning")}`;
  log.info(`${subject} is ${valid ? "valid" : "not valid"}: ${counts}`);
  return valid ? EXIT.ok : EXIT.failure;
}

/** A failure that ends the load early is a finding like any other. */
async function examine({
  session: open,
  has,
  cwd,
}: Invocation): Promise<Findings & { environment: string | undefined }> {
  let environment: string | undefined;
  try {
    const session = await open({ confined: !has("online") });
    environment = session.environment;
    // Otherwise a check that ran in the wrong folder would pass.
    if (session.root === undefined) throw noProject(cwd);
    return { environment, ...(await validate(session, has("online"))) };
  } catch (error) {
    if (!(error instanceof ObsError) || error.code === "usage") throw error;
    return { environment, errors: flattenErrors(error), warnings: [], unchecked: [] };
  }
}
