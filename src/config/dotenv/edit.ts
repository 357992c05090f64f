import { ObsError } from "../../platform/errors.ts";
import { decodeTextFile } from "../../platform/text.ts";
import { diffTrees } from "../diff.ts";
import { formatOf, parseDocument } from "../formats/index.ts";
import { startsWith } from "../keys.ts";
import { type ConfigNode, nodeAt } from "../nodes.ts";

export const RUN_ENV = ["run", "env"] as const;

export interface Edited {
  readonly content: Buffer;
  /** The content, parsed. */
  readonly node: ConfigNode;
}

/** A config file with these entries under `run.env`. It is read back, to prove that nothing else has changed. */
export async function withRunEnv(old: Buffer, source: string, values: ReadonlyMap<string, string>): Promise<Edited> {
  const format = formatOf(source);
  const refuse = (reason: string, hint: string): ObsError =>
    new ObsError("config_invalid", `obs cannot edit this file: ${reason}`, {
      place: { source },
      hint: `Nothing was changed. ${hint}`,
    });
  if (format !== "yaml" && format !== "json") throw refuse("it is TOML", "Convert it to YAML or JSON first.");
  const text = decodeTextFile(old, source);
  const edited =
    format === "yaml"
      ? (await import("./edit-yaml.ts")).setInYaml(text, RUN_ENV, values)
      : await setInJson(text, values);
  const content = encodedLike(old, edited ?? text);
  const from = { source, layer: "environment" } as const;
  const [before, after] = [await parseDocument(old, format, from), await parseDocument(content, format, from)];
  if (after.node && after.errors.length === 0 && changesOnly(values, before.node, after.node)) {
    return { content, node: after.node };
  }
  throw refuse("run.env cannot be changed on its own", "Write run and run.env as plain maps that share no anchor.");
}

async function setInJson(original: string, values: ReadonlyMap<string, string>): Promise<string | undefined> {
  const { applyEdits, modify, parseTree } = await import("jsonc-parser/lib/esm/main.js");
  const indent = /^[ \t]+(?=")/m.exec(original)?.[0] ?? "  ";
  const formattingOptions = { insertSpaces: !indent.includes("\t"), tabSize: indent.length, eol: "\n" };
  let text = parseTree(original) ? original : `${original}\n{}\n`.trimStart();
  try {
    for (const [name, value] of values) {
      text = applyEdits(text, modify(text, [...RUN_ENV, name], value, { formattingOptions }));
    }
  } catch {
    // `run` or `env` is not an object.
    return undefined;
  }
  return text;
}

function changesOnly(values: ReadonlyMap<string, string>, before: ConfigNode | undefined, after: ConfigNode): boolean {
  const arrived = [...values].every(([name, value]) => {
    const node = nodeAt(after, [...RUN_ENV, name]);
    return node?.kind === "scalar" && node.value === value;
  });
  const changes = before ? diffTrees(before, after) : [];
  return (
    arrived &&
    changes.every(({ path }) => startsWith(RUN_ENV, path) || (startsWith(path, RUN_ENV) && values.has(`${path[2]}`)))
  );
}

/** With the byte order mark, encoding and line ends that the file had. */
function encodedLike(old: Buffer, clean: string): Buffer {
  const mark = old.subarray(0, 3).toString("hex");
  const text = /\r\0?\n/.test(old.toString("latin1")) ? clean.replaceAll("\n", "\r\n") : clean;
  if (mark.startsWith("fffe")) return Buffer.from(`\uFEFF${text}`, "utf16le");
  if (mark.startsWith("feff")) return Buffer.from(`\uFEFF${text}`, "utf16le").swap16();
  return Buffer.from(mark === "efbbbf" ? `\uFEFF${text}` : text);
}
