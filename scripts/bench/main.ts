// Runs the named benchmarks, or all. Exits with 1 when one fails or misses a target.
import { join } from "node:path";
import { parseArgs } from "node:util";
import { buildCheckout } from "../build-checkout.ts";
import { buildCommit } from "../earlier-build.ts";
import { installTogether } from "../programs/install.ts";
import type { Benchmark, Contender, Inspection, Target, Verdict } from "./benchmark.ts";
import { BENCHMARKS } from "./list.ts";
import { measure } from "./measure.ts";
import { hardware, judge, table } from "./report.ts";
import { CURRENT_BINARY, Workbench } from "./workbench.ts";

interface Options {
  readonly benchmarks: readonly (Benchmark | Inspection)[];
  readonly runs: number | undefined;
  readonly against: readonly string[];
}

function usage(problem: string): never {
  const names = BENCHMARKS.map(({ name, title }) => `  ${name.padEnd(20)}${title}`).join("\n");
  console.error(
    `${problem}\nusage: [OBS_BENCH_BINARY=PATH] npm run bench -- [NAME...] [--runs N] [--against COMMIT]\n${names}`,
  );
  process.exit(2);
}

function readOptions(): Options {
  const options = { runs: { type: "string" }, against: { type: "string", multiple: true } } as const;
  try {
    const { values, positionals } = parseArgs({ options, allowPositionals: true });
    if (values.runs !== undefined && !/^[1-9]\d*$/.test(values.runs)) usage("--runs takes a whole number above 0");
    const chosen = positionals.map(
      (asked) => BENCHMARKS.find(({ name }) => name === asked) ?? usage(`no benchmark is called ${asked}`),
    );
    const runs = values.runs ? Number(values.runs) : undefined;
    return { benchmarks: chosen.length > 0 ? chosen : BENCHMARKS, runs, against: values.against ?? [] };
  } catch (error) {
    usage((error as Error).message);
  }
}

const open = new Set<Workbench>();

/** Whether the work returned true. A failure is reported here, so that later benchmarks still run. */
async function onWorkbench(work: (bench: Workbench) => Promise<boolean>): Promise<boolean> {
  const bench = new Workbench();
  open.add(bench);
  try {
    return await work(bench);
  } catch (error) {
    console.error(`FAILED: ${(error as Error).message}`);
    return false;
  } finally {
    await bench.close();
    open.delete(bench);
  }
}

function announce(verdicts: readonly Verdict[]): boolean {
  for (const { passed, text } of verdicts) console.log(`${passed ? "pass" : "MISS"}: ${text}`);
  return verdicts.every(({ passed }) => passed);
}

function runInspection({ name, title, inspect }: Inspection): boolean {
  console.log(`\n## ${name}: ${title}\n`);
  return announce(inspect(CURRENT_BINARY));
}

function runBenchmark(benchmark: Benchmark, binaries: Map<string, string>, runs = benchmark.runs): Promise<boolean> {
  console.log(`\n## ${benchmark.name}: ${benchmark.title} (${runs} runs)\n`);
  return onWorkbench(async (bench) => {
    const { obs, peers } = await benchmark.prepare(bench);
    const builds: Record<string, Contender> = {};
    for (const [name, binary] of binaries) builds[name] = await obs(binary);
    const measurements = await measure({ ...builds, ...peers }, runs, benchmark.cache);
    console.log(`${table(measurements)}\n`);
    // A target against an earlier build holds only where --against has named that build.
    const isMeasured = (target: Target): boolean =>
      !("peer" in target) || !target.peer.startsWith("obs at ") || binaries.has(target.peer);
    return announce(benchmark.targets.filter(isMeasured).map((target) => judge(target, measurements)));
  });
}

const { benchmarks, runs, against } = readOptions();
if (!process.env.OBS_BENCH_BINARY) buildCheckout();
else if (!Bun.which(CURRENT_BINARY)) usage(`OBS_BENCH_BINARY names ${CURRENT_BINARY}, which is no executable`);
installTogether(["gnu-time", ...new Set(benchmarks.flatMap(({ programs }) => programs))]);
process.once("SIGINT", () => Promise.all([...open].map((bench) => bench.close())).finally(() => process.exit(130)));

const binaries = new Map([["obs", CURRENT_BINARY]]);
for (const commit of against) binaries.set(`obs at ${commit}`, join(buildCommit(commit), "dist", "obs"));
console.log(hardware());
const results: boolean[] = [];
for (const benchmark of benchmarks) {
  const start = performance.now();
  results.push("inspect" in benchmark ? runInspection(benchmark) : await runBenchmark(benchmark, binaries, runs));
  console.error(`${benchmark.name} took ${((performance.now() - start) / 1000).toFixed(0)} s`);
}
process.exitCode = results.every(Boolean) ? 0 : 1;
