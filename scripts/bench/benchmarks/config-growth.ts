import type { Benchmark } from "../benchmark.ts";
import { growth } from "../growth.ts";
import { generateKeys, obsLoading } from "./config-keys.ts";

function keysIn(name: string, layout: string, perMap: (count: number) => number): Benchmark {
  return growth({
    name,
    title: `Load 20,000 YAML keys in ${layout}`,
    smaller: "2,000 keys",
    runs: 15,
    peakMegabytesUnder: 150,
    contender: async (bench, binary, scale) =>
      obsLoading(bench, binary, generateKeys(2000 * scale, perMap(2000 * scale))),
  });
}

export const configOneMap = keysIn("config-one-map", "one map", (count) => count);
export const configManyMaps = keysIn("config-maps", "maps of 20", () => 20);
