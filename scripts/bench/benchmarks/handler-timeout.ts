import { existsSync, readFileSync, rmSync } from "node:fs";
import { join } from "node:path";
import { once } from "../../../src/platform/once.ts";
import type { Benchmark, Contender, Place } from "../benchmark.ts";
import { median } from "../measure.ts";
import { expectTarget } from "../report.ts";
import { run, type Workbench } from "../workbench.ts";

// The figure is taken from outside obs, in `verify`. The table that follows times the whole command, for scale.

const TIMEOUT_MS = 200;
const TARGET_MS = 100;
const TRIALS = 20;
const PATIENCE_MS = 10_000;

const PLUGIN = `
  import { spawn } from "node:child_process";
  import { renameSync, writeFileSync } from "node:fs";
  export function spin({ timestamp }) {
    const pids = [process.pid, spawn("sleep", ["60"]).pid];
    writeFileSync("draft", JSON.stringify({ pids, start: Date.parse(timestamp) }));
    renameSync("draft", "spinning");
    for (;;);
  }`;

function isRunning(pid: number): boolean {
  try {
    return !/\) [ZX] /.test(readFileSync(`/proc/${pid}/stat`, "latin1"));
  } catch {
    return false;
  }
}

async function waitFor(check: () => boolean): Promise<void> {
  for (const deadline = Date.now() + PATIENCE_MS; !check(); await Bun.sleep(1)) {
    if (Date.now() > deadline) throw new Error(`gave up waiting for ${check}`);
  }
}

/** From the event's own time, which is before the handler's clock starts. */
async function lateness(place: Place, command: string[]): Promise<number> {
  const note = join(place.cwd, "spinning");
  rmSync(note, { force: true });
  const ended = run(place, command);
  await waitFor(() => existsSync(note));
  const { pids, start }: { pids: number[]; start: number } = JSON.parse(readFileSync(note, "utf8"));
  await waitFor(() => !pids.some(isRunning));
  const late = Date.now() - start - TIMEOUT_MS;
  await ended;
  return late;
}

function spinning(bench: Workbench, binary: string): Contender {
  const hooks = [{ event: "bench:spin", handler: "spin", timeout_ms: TIMEOUT_MS, sync: true }];
  const place = bench.place({
    ".obsidian/config.yaml": "",
    ".obsidian/plugins/spin/obsidian-plugin.json": JSON.stringify({ hooks }),
    ".obsidian/plugins/spin/index.ts": PLUGIN,
  });
  const command = [binary, "hooks", "emit", "bench:spin", "--data", "{}"];
  const verify = once(async (): Promise<void> => {
    const delays: number[] = [];
    for (let trial = 0; trial < TRIALS; trial++) delays.push(await lateness(place, command));
    const slowest = Math.max(...delays);
    const figures = `median ${median(delays)} ms, slowest ${slowest} ms`;
    const text = `the handler and its child are gone after the timeout: ${figures} (target: ${TARGET_MS} or less)`;
    expectTarget(Math.min(...delays) >= 0 && slowest <= TARGET_MS, text);
  });
  return { place, command, verify };
}

export const handlerTimeout: Benchmark = {
  name: "handler-timeout",
  title: `A busy loop with a timeout of ${TIMEOUT_MS} ms`,
  programs: [],
  runs: 3,
  targets: [],
  prepare: async (bench) => ({ obs: async (binary) => spinning(bench, binary), peers: {} }),
};
