import { accessSync, constants } from "node:fs";
import { join } from "node:path";
import { ObsError } from "../platform/errors.ts";
import { statIfPresent } from "../platform/files.ts";
import { PROJECT_FOLDER } from "../platform/folders.ts";

/** The executable that a name stands for in the project's hooks folder. */
export function findExecutable(root: string | undefined, name: string): string {
  const missing = (fault: string, hint: string): ObsError =>
    new ObsError("hook_not_found", `the hook ${name} ${fault}`, { hint });
  if (/[/\0]/.test(name)) throw missing("is not a file's name", `Name a file in ${PROJECT_FOLDER}/hooks/.`);
  if (root === undefined) throw missing("needs a project", "Name the project's folder with -C.");
  const file = join(root, PROJECT_FOLDER, "hooks", name);
  if (!statIfPresent(file)?.isFile()) throw missing("does not exist", `Create ${file}, or correct the name.`);
  try {
    accessSync(file, constants.X_OK);
  } catch {
    throw missing("is not executable", `Run chmod +x on ${file}.`);
  }
  return file;
}
