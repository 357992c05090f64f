import { requireText } from "../../app/handover/content.ts";
import type { ConfigNode } from "../../config/nodes.ts";
import { REDACTED, toValue } from "../../config/values.ts";
import { toJson } from "../../platform/json.ts";
import type { Invocation } from "../command.ts";

/** As YAML, or with --json as JSON. */
export async function formatNode(node: ConfigNode, { has }: Invocation): Promise<string> {
  const reveal = has("reveal");
  if (reveal) requireText(node);
  if (has("json")) return `${toJson(toValue(node, { reveal }), 2)}\n`;
  const { printYaml } = await import("../../config/formats/print-yaml.ts");
  return printYaml(node, { textOf: (leaf) => (leaf.sensitive && !reveal ? REDACTED : undefined) });
}
