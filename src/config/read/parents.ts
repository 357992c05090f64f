import { existsSync } from "node:fs";
import { join, relative, resolve } from "node:path";
import { ObsError } from "../../platform/errors.ts";
import { readIfPresent, refuseBrokenLink } from "../../platform/files.ts";
import { PROJECT_FOLDER } from "../../platform/folders.ts";
import { decodeTextFile } from "../../platform/text.ts";
import type { Parent } from "../nodes.ts";
import { EXTENDS, holdsProject, realPathOf } from "./project.ts";

type Read = (path: string) => Buffer | undefined;

const FORM = "It holds one path, from this project's root to its parent's, such as ../..";

export function extendsFile(root: string): string {
  return join(root, PROJECT_FOLDER, EXTENDS);
}

/** Yields the projects that `root` extends, nearest first. Each file is read only when the next parent is asked for. */
export function* parentsOf(root: string, read: Read = readIfPresent): Generator<Parent> {
  const chain = [root];
  for (let child = root; ; ) {
    const file = extendsFile(child);
    const bytes = read(file) ?? refuseBrokenLink(file);
    if (!bytes) return;
    if (child === root) chain[0] = realPathOf(root);
    const source = relative(child === root ? root : (chain[0] as string), file);
    const parent = parentNamed(decodeTextFile(bytes, source), chain.at(-1) as string, source);
    if (chain.includes(parent)) {
      const names = [...chain, parent].map((each) => relative(chain[0] as string, each) || ".");
      throw new ObsError("config_cycle", `these projects extend each other: ${names.join(" -> ")}`, {
        place: { source },
        hint: "Remove one of the extends files.",
      });
    }
    yield { root: parent, depth: chain.length };
    chain.push(parent);
    child = parent;
  }
}

function parentNamed(text: string, child: string, source: string): string {
  const lines = text.split(/\r\n?|\n/).map((line) => line.trim());
  const [name, ...others] = lines.filter((line) => line !== "" && !line.startsWith("#"));
  if (name === undefined || others.length > 0 || name.includes("\0")) {
    throw new ObsError("config_invalid", "this file must name exactly one project", { place: { source }, hint: FORM });
  }
  const parent = realPathOf(resolve(child, name));
  if (holdsProject(parent)) return parent;
  const fault = existsSync(parent) ? "holds no project" : "does not exist";
  throw new ObsError("config_include", `the parent ${name} ${fault}`, {
    place: { source, line: lines.indexOf(name) + 1 },
    hint: `Correct this file, or check out the parent too. ${FORM}`,
  });
}
