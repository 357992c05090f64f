import { findKey } from "../../config/find-key.ts";
import { EXIT } from "../../platform/error-codes.ts";
import { print } from "../../platform/stdio.ts";
import type { Invocation } from "../command.ts";
import { formatNode } from "./format.ts";
import { openForReading, revealIfAsked, shownText } from "./tree.ts";

export async function run(invocation: Invocation): Promise<number> {
  const { args, has } = invocation;
  const { tree } = await (await openForReading(invocation)).config();
  const found = findKey(tree, args[0] ?? "");
  const node = await revealIfAsked(invocation, found.node, found.path);
  if (node.kind === "scalar" && node.problem) throw node.problem;
  if (node.kind !== "scalar" || has("json")) print(await formatNode(node, invocation));
  else if (node.bytes && has("reveal")) print(node.bytes);
  else print(`${shownText(node, has("reveal"))}\n`);
  return EXIT.ok;
}
