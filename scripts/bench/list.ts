import type { Benchmark } from "./benchmark.ts";
import { brokerReads, brokerSoak } from "./benchmarks/broker.ts";
import { commandGates } from "./benchmarks/command-gates.ts";
import { configManyMaps, configOneMap } from "./benchmarks/config-growth.ts";
import { configLoad } from "./benchmarks/config-load.ts";
import { handlerTimeout } from "./benchmarks/handler-timeout.ts";
import { hostEvents } from "./benchmarks/host-events.ts";
import { inbox } from "./benchmarks/inbox.ts";
import { localSecrets } from "./benchmarks/local-secrets.ts";
import { redaction } from "./benchmarks/redaction.ts";
import { redactionMemory } from "./benchmarks/redaction-memory.ts";
import { reloadFootprint, reloadLatency } from "./benchmarks/reload.ts";
import { scan } from "./benchmarks/scan.ts";
import { shellBenchmarks } from "./benchmarks/shell.ts";
import { manyVaultSecrets, vaultSecrets } from "./benchmarks/vault-secrets.ts";

export const BENCHMARKS: readonly Benchmark[] = [
  // In the order of docs/benchmarks.md.
  localSecrets,
  vaultSecrets,
  manyVaultSecrets,
  redaction,
  redactionMemory,
  configLoad,
  configOneMap,
  configManyMaps,
  reloadLatency,
  reloadFootprint,
  commandGates,
  handlerTimeout,
  hostEvents,
  ...shellBenchmarks,
  scan,
  brokerReads,
  brokerSoak,
  inbox,
];
