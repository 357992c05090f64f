import type { Benchmark } from "../benchmark.ts";
import { growth, LEVEL_MEMORY } from "../growth.ts";
import { nearMatch, writeLog } from "../log-file.ts";
import { makeSecrets } from "../secrets.ts";
import { obsRedacting } from "./redaction.ts";

export const redactionGrowth: readonly Benchmark[] = [
  growth({
    name: "redact-memory",
    title: "1 GB of log through a pipe, with 50 secrets to mask",
    smaller: "100 MB",
    runs: 3,
    memoryRatioAtMost: LEVEL_MEMORY,
    peakMegabytesUnder: 100,
    contender: (bench, binary, scale) => obsRedacting(bench, writeLog(bench, 100 * scale), binary),
  }),
  growth({
    name: "redact-secrets",
    title: "100 MB of log through a pipe, with 500 secrets to mask",
    smaller: "50 secrets",
    runs: 5,
    contender: (bench, binary, scale) => obsRedacting(bench, writeLog(bench, 100), binary, makeSecrets(50 * scale)),
  }),
  growth({
    name: "redact-near",
    title: "50 MB of near-matches through a pipe, with 50 secrets to mask",
    smaller: "5 MB",
    runs: 11,
    memoryRatioAtMost: LEVEL_MEMORY,
    contender: (bench, binary, scale) => obsRedacting(bench, writeLog(bench, 5 * scale, nearMatch), binary),
  }),
];
