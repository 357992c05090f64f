import { ObsError } from "../../platform/errors.ts";
import { pathOfName } from "../../platform/secret-paths.ts";

/** Returns the ID that a path reads. An ID is also a path to itself. */
export function idOf(path: string): string {
  const id = path.replaceAll("/", "--");
  if (!/^[\w-]{1,255}$/.test(id)) {
    throw unstorable(path, "Use letters, digits, _, - and /, up to 255 characters. Each / counts as two.");
  }
  if (pathOfName(id) !== pathOfName(path)) throw unstorable(path, "A / is stored as --, so put no - beside it.");
  return id;
}

/** Returns the ID for a change, which takes only the spelling that a listing gives back. */
export function exactIdOf(path: string): string {
  const id = idOf(path);
  if (pathOfName(id) !== path) throw unstorable(path, `A / is stored as --, so write ${pathOfName(id)}.`);
  return id;
}

function unstorable(path: string, hint: string): ObsError {
  return new ObsError("secret_path_invalid", `GCP Secret Manager cannot hold a secret named ${path}`, { hint });
}
