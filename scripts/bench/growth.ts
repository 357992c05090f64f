import type { Benchmark, Contender } from "./benchmark.ts";
import { CURRENT_BINARY, type Workbench } from "./workbench.ts";

const SCALE = 10;
/** For work that must not be held in memory. The collector alone moves the peak by a good part of this. */
export const LEVEL_MEMORY = 1.25;

interface Growth extends Pick<Benchmark, "name" | "title" | "runs"> {
  /** The size of the smaller job, in words. The title gives that of the larger. */
  readonly smaller: string;
  /** If memory must grow more slowly than the job. */
  readonly memoryRatioAtMost?: number;
  readonly peakMegabytesUnder?: number;
  /** `scale` is 1 or 10. */
  contender(bench: Workbench, binary: string, scale: number): Promise<Contender>;
}

/** Measures obs on a job against obs on a tenth of it. Neither time nor memory may grow faster than the job. */
export function growth(job: Growth): Benchmark {
  const { name, title, runs, smaller, memoryRatioAtMost = SCALE, peakMegabytesUnder, contender } = job;
  const peer = `obs (${smaller})`;
  return {
    name,
    title: `${title}, against ${smaller}`,
    programs: [],
    runs,
    targets: [
      { peer, ratioAtMost: SCALE },
      { peer, memoryRatioAtMost },
      ...(peakMegabytesUnder === undefined ? [] : [{ peakMegabytesUnder }]),
    ],
    prepare: async (bench) => ({
      obs: (binary) => contender(bench, binary, SCALE),
      peers: { [peer]: await contender(bench, CURRENT_BINARY, 1) },
    }),
  };
}
