import { join } from "node:path";
import type { Benchmark } from "../benchmark.ts";
import { REPOSITORY } from "../workbench.ts";
import { generateKeys, obsLoading } from "./config-keys.ts";

const SMALL = "obs, 2,000 keys";

function growth(name: string, layout: string, perMap: (count: number) => number): Benchmark {
  return {
    name,
    title: `Load 20,000 YAML keys in ${layout}, against 2,000`,
    programs: [],
    runs: 15,
    // An empty Bun executable takes over 15 MB, so the memory bound is stricter than 12 times that of 2,000 keys.
    targets: [{ peer: SMALL, ratioAtMost: 12 }, { peakMegabytesUnder: 150 }],
    prepare: async (bench) => ({
      obs: async (binary) => obsLoading(bench, binary, generateKeys(20_000, perMap(20_000))),
      peers: { [SMALL]: obsLoading(bench, join(REPOSITORY, "dist", "obs"), generateKeys(2000, perMap(2000))) },
    }),
  };
}

export const configOneMap = growth("config-one-map", "one map", (count) => count);
export const configManyMaps = growth("config-maps", "maps of 20", () => 20);
