import { join } from "node:path";
import { once } from "../../../src/platform/once.ts";
import type { Benchmark, Contender } from "../benchmark.ts";
import { median } from "../measure.ts";
import { expectTarget } from "../report.ts";
import { run, type Workbench } from "../workbench.ts";

// A handler emits the events one at a time, and another in the same host receives them. Each event therefore crosses
// the channel four times, where a line of the bare echo crosses a pipe twice.

const ROUND = 5000;
const WARM_UP_ROUNDS = 10;
const ROUNDS = 30;
const SAMPLES = 5;
const RATE_TARGET = 5000;
const GROWTH_TARGET = 1.1;

interface Round {
  readonly rate: number;
  readonly host: number;
  readonly obs: number;
}

const PLUGIN = `
  import { readFileSync } from "node:fs";
  const megabytes = (pid) => /VmRSS:\\s*(\\d+)/.exec(readFileSync("/proc/" + pid + "/status", "utf8"))[1] * 1024 / 1e6;
  export function activate({ hooks }) {
    let heard = 0;
    hooks.on("bench:tick", () => void heard++);
    hooks.on("bench:start", async ({ payload }) => {
      const rounds = [];
      while (rounds.length < payload.rounds) {
        const [start, before] = [performance.now(), heard];
        for (let index = 0; index < ${ROUND}; index++) await hooks.emit("bench:tick", { index });
        const rate = (heard - before) * 1000 / (performance.now() - start);
        rounds.push({ rate, host: megabytes(process.pid), obs: megabytes(process.ppid) });
      }
      return { payload: rounds };
    }, { sync: true, on_error: "abort", timeout_ms: 300000 });
  }`;

function judgeRounds(rounds: readonly Round[]): void {
  const rate = Math.round(median(rounds.slice(WARM_UP_ROUNDS).map((round) => round.rate)));
  for (const side of ["host", "obs"] as const) {
    // Medians, since memory rises and falls with each garbage collection.
    const before = (end: number): number => median(rounds.slice(end - SAMPLES, end).map((round) => round[side]));
    const [warm, last] = [before(WARM_UP_ROUNDS), before(rounds.length)];
    const text = `resident memory of ${side} ${warm.toFixed(1)} MB, then ${last.toFixed(1)} MB (target: within 10%)`;
    expectTarget(last <= warm * GROWTH_TARGET, text);
  }
  expectTarget(rate >= RATE_TARGET, `${rate} events a second (target: ${RATE_TARGET} or more)`);
}

function obs(bench: Workbench, binary: string): Contender {
  const place = bench.place({
    ".obsidian/config.yaml": "hooks: { max_timeout_ms: 300000 }",
    ".obsidian/plugins/ticks/obsidian-plugin.json": "{}",
    ".obsidian/plugins/ticks/index.ts": PLUGIN,
  });
  const emit = (rounds: number): string[] => [
    binary,
    "hooks",
    "emit",
    "bench:start",
    "--json",
    "--data",
    `{"rounds":${rounds}}`,
  ];
  const verify = once(async () => judgeRounds(JSON.parse(await run(place, emit(WARM_UP_ROUNDS + ROUNDS))).payload));
  return { place, command: emit(1), verify };
}

function bareEcho(bench: Workbench): Contender {
  const place = bench.place();
  const echo = (count: number): string[] => [
    process.execPath,
    join(import.meta.dirname, "..", "bare-pipe-echo.ts"),
    String(count),
  ];
  const verify = once(async (): Promise<void> => {
    const rate = Number(await run(place, echo(ROUND * ROUNDS)));
    if (!(rate > 0)) throw new Error("the echo did not finish");
    console.log(`a bare pipe echo: ${rate} lines a second\n`);
  });
  return { place, command: echo(ROUND), verify };
}

export const hostEvents: Benchmark = {
  name: "host-events",
  title: "Events through a warm plugin host, then 5,000 from a cold start",
  programs: [],
  runs: 5,
  targets: [],
  prepare: async (bench) => ({
    obs: async (binary) => obs(bench, binary),
    peers: { "bare pipe echo": bareEcho(bench) },
  }),
};
