import { type ConfigNode, forEachLeaf } from "../nodes.ts";

export function wideIntegersIn(node: ConfigNode): bigint[] {
  const found: bigint[] = [];
  forEachLeaf(node, (leaf) => {
    if (leaf.kind === "scalar" && typeof leaf.value === "bigint") found.push(leaf.value);
  });
  return found;
}

/**
 * The validator knows only doubles, in which 2^63 and 2^63 - 1 are one number. Each large integer gets a double of its
 * own, near it and in the same order, so that bounds and equality stay exact.
 */
export function standInsFor(integers: readonly bigint[]): Map<bigint, number> {
  const sizes = new Set(integers.map((integer) => (integer < 0n ? -integer : integer)));
  const standIns = new Map<bigint, number>();
  let previous = 0;
  for (const size of [...sizes].sort((a, b) => (a < b ? -1 : 1))) {
    previous = Math.max(Math.min(Number(size), Number.MAX_VALUE / 2), previous * (1 + Number.EPSILON));
    standIns.set(size, previous).set(-size, -previous);
  }
  return standIns;
}
