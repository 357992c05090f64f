import type { Benchmark } from "../benchmark.ts";
import { writeLog } from "../log-file.ts";
import { obsRedacting } from "./redaction.ts";

export const redactionMemory: Benchmark = {
  name: "redact-memory",
  title: "1 GB of log through a pipe, with 50 secrets to mask",
  programs: [],
  runs: 3,
  targets: [{ peakMegabytesUnder: 100 }],
  prepare: async (bench) => {
    const log = writeLog(bench, 1000);
    return { obs: (binary) => obsRedacting(bench, log, binary), peers: {} };
  },
};
