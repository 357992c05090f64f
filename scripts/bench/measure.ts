import { readFileSync } from "node:fs";
import { join } from "node:path";
import { requireProgram } from "../programs/install.ts";
import type { Contender } from "./benchmark.ts";
import { type CacheState, resetFileCache } from "./file-cache.ts";
import { run } from "./workbench.ts";

export interface Measurement {
  readonly name: string;
  readonly milliseconds: readonly number[];
  readonly peakMegabytes: number;
}

const MEMORY_RUNS = 3;

export function median(values: readonly number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  const middle = (sorted.length - 1) / 2;
  return ((sorted[Math.floor(middle)] ?? Number.NaN) + (sorted[Math.ceil(middle)] ?? Number.NaN)) / 2;
}

async function timeOnce({ place, command, output }: Contender): Promise<number> {
  const start = performance.now();
  const child = Bun.spawn([...command], { ...place, stdio: ["ignore", output ?? "ignore", output ?? "ignore"] });
  const [status] = await Promise.all([child.exited, child.stdout?.bytes(), child.stderr?.bytes()]);
  const elapsed = performance.now() - start;
  if (status !== 0) throw new Error(`${command.join(" ")} ended with ${status}`);
  return elapsed;
}

/** Through GNU time, because Linux starts a child's peak at its parent's size, and this process is large. */
async function peakMegabytes({ place, command }: Contender): Promise<number> {
  const report = join(place.cwd, "..", "peak-memory");
  let kibibytes = 0;
  for (let turn = 0; turn < MEMORY_RUNS; turn++) {
    await run(place, [requireProgram("gnu-time"), "-f", "%M", "-o", report, ...command]);
    kibibytes = Math.max(kibibytes, Number(readFileSync(report, "utf8")));
  }
  return (kibibytes * 1024) / 1e6;
}

function shuffled<T>(items: readonly T[]): T[] {
  const drawn = items.map((item) => ({ item, lot: Math.random() }));
  return drawn.sort((a, b) => a.lot - b.lot).map(({ item }) => item);
}

/** The tools take turns in a new order each round, so that a busy moment and a heavy neighbour fall on all alike. */
export async function measure(
  contenders: Record<string, Contender>,
  runs: number,
  cache: CacheState = "whole",
): Promise<Measurement[]> {
  const entries = Object.entries(contenders).map(([name, tool]) => ({ name, tool, milliseconds: [] as number[] }));
  const words = entries.flatMap(({ tool }) => tool.command);
  resetFileCache(words, cache);
  // This also warms the rest of the file cache.
  for (const { tool } of entries) await tool.verify();
  for (let round = 0; round < runs; round++) {
    for (const { tool, milliseconds } of shuffled(entries)) milliseconds.push(await timeOnce(tool));
  }
  const measurements: Measurement[] = [];
  for (const { name, tool, milliseconds } of entries) {
    measurements.push({ name, milliseconds, peakMegabytes: await peakMegabytes(tool) });
    await tool.verify();
  }
  return measurements;
}
