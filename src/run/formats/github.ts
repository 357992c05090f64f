import { refuseName, requirePlainName, requireText } from "./refusal.ts";

/** The runner sets these anew for each step. Others with the same prefixes, such as GITHUB_TOKEN, are the user's. */
const RUNNERS_OWN = new RegExp(
  "^(?:GITHUB_(?:ACTIONS|ACTION(?:_PATH|_REF|_REPOSITORY)?|ACTOR(?:_ID)?|(?:API|GRAPHQL|SERVER)_URL|(?:BASE|HEAD)_REF" +
    "|ENV|EVENT_(?:NAME|PATH)|JOB|OUTPUT|PATH|REF(?:_NAME|_PROTECTED|_TYPE)?|REPOSITORY(?:_OWNER)?(?:_ID)?" +
    "|RETENTION_DAYS|RUN_(?:ATTEMPT|ID|NUMBER)|SHA|STATE|STEP_SUMMARY|TRIGGERING_ACTOR|WORKFLOW(?:_REF|_SHA)?|WORKSPACE)" +
    "|RUNNER_(?:ARCH|ENVIRONMENT|NAME|OS|TEMP|TOOL_CACHE|WORKSPACE))$",
);

/** An entry of `$GITHUB_ENV`. No value can hold the random delimiter, and so none can end its entry early. */
export function githubAssignment(name: string, value: string): string {
  requirePlainName(name, "github");
  if (name.toUpperCase() === "NODE_OPTIONS") refuseName(name, "github", "the runner blocks it");
  if (RUNNERS_OWN.test(name)) refuseName(name, "github", "the runner sets it for every step");
  requireText(name, value, "github");
  const delimiter = `obs_${crypto.randomUUID()}`;
  return `${name}<<${delimiter}\n${value}\n${delimiter}`;
}
