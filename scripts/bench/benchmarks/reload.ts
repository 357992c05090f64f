import { readdirSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { once } from "../../../src/platform/once.ts";
import type { Benchmark, Contender } from "../benchmark.ts";
import { median } from "../measure.ts";
import { expectTarget } from "../report.ts";
import { residentMegabytes } from "../resident.ts";
import type { Workbench } from "../workbench.ts";

// These figures come from inside one long run of `obs config watch`, so they are taken and judged in `verify`.
// The table that follows them times a fresh process on the same config, for scale.

const KEYS = 200;
const DEBOUNCE_MS = 100;
const EDITS = 50;
const LATENCY_TARGET_MS = 100;
const WARM_UP_RELOADS = 300;
const RELOADS = 1000;
const SAMPLES = 100;
const GROWTH_TARGET = 1.1;
const PATIENCE_MS = 10_000;

interface Watch {
  readonly pid: number;
  /** Saves a new value, and gives the milliseconds until obs has printed it. */
  edit(): Promise<number>;
}

function configWith(debounceMs: number, edit: number): string {
  const keys = Array.from({ length: KEYS }, (_, index) => `key${index}: value ${index}\n`);
  return `hotReload: { debounceMs: ${debounceMs} }\nedit: ${edit}\n${keys.join("")}`;
}

function watching(
  bench: Workbench,
  binary: string,
  debounceMs: number,
  probe: (watch: Watch) => Promise<void>,
): Contender {
  const place = bench.place({ ".obsidian/config.yaml": configWith(debounceMs, 0) });
  const verify = once(async (): Promise<void> => {
    const child = Bun.spawn([binary, "config", "watch", "--json"], { ...place, stdout: "pipe", stderr: "pipe" });
    bench.onClose(() => child.kill());
    const output = child.stdout.getReader();
    await child.stderr.getReader().read();
    let edits = 0;
    const edit = async (): Promise<number> => {
      writeFileSync(join(place.cwd, "..", "draft"), configWith(debounceMs, ++edits));
      const timer = setTimeout(() => child.kill(), PATIENCE_MS);
      const start = performance.now();
      renameSync(join(place.cwd, "..", "draft"), join(place.cwd, ".obsidian", "config.yaml"));
      const line = new TextDecoder().decode((await output.read()).value);
      clearTimeout(timer);
      if (!line.includes(`"after":${edits},`)) throw new Error(`edit ${edits} was not reported: ${line}`);
      return performance.now() - start;
    };
    await probe({ pid: child.pid, edit }).finally(() => child.kill());
  });
  return { place, command: [binary, "config", "get", "edit"], verify };
}

async function probeLatency({ edit }: Watch): Promise<void> {
  const delays: number[] = [];
  for (let turn = 0; turn < EDITS; turn++) delays.push((await edit()) - DEBOUNCE_MS);
  const slowest = Math.max(...delays);
  const figures = `median ${median(delays).toFixed(1)} ms, slowest ${slowest.toFixed(1)} ms`;
  expectTarget(slowest <= LATENCY_TARGET_MS, `past the debounce, ${figures} (target: ${LATENCY_TARGET_MS} or less)`);
}

/** Medians over the last reloads, since memory rises and falls with each garbage collection. */
async function footprintAfter(reloads: number, { pid, edit }: Watch): Promise<{ files: number; megabytes: number }> {
  const [files, megabytes]: [number[], number[]] = [[], []];
  for (let left = reloads; left > 0; left--) {
    await edit();
    if (left > SAMPLES) continue;
    files.push(readdirSync(`/proc/${pid}/fd`).length);
    megabytes.push(residentMegabytes(pid));
  }
  return { files: median(files), megabytes: median(megabytes) };
}

async function probeFootprint(watch: Watch): Promise<void> {
  const warm = await footprintAfter(WARM_UP_RELOADS, watch);
  const last = await footprintAfter(RELOADS, watch);
  expectTarget(last.files <= warm.files, `open files ${warm.files}, then ${last.files} (target: no more)`);
  const memory = `resident memory ${warm.megabytes.toFixed(1)} MB, then ${last.megabytes.toFixed(1)} MB`;
  expectTarget(last.megabytes <= warm.megabytes * GROWTH_TARGET, `${memory} (target: within 10%)`);
}

export const reloadLatency: Benchmark = {
  name: "reload",
  title: "A file edit to a subscriber, beside a fresh load",
  programs: [],
  runs: 10,
  targets: [],
  prepare: async (bench) => ({ obs: async (binary) => watching(bench, binary, DEBOUNCE_MS, probeLatency), peers: {} }),
};

export const reloadFootprint: Benchmark = {
  name: "reload-memory",
  title: "1,000 reloads, beside a fresh load",
  programs: [],
  runs: 3,
  targets: [],
  prepare: async (bench) => ({ obs: async (binary) => watching(bench, binary, 0, probeFootprint), peers: {} }),
};
