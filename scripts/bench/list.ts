import type { Benchmark, Inspection } from "./benchmark.ts";
import { auditedRun, auditVerify } from "./benchmarks/audit.ts";
import { brokerReads, brokerSoak } from "./benchmarks/broker.ts";
import { brokerChanges } from "./benchmarks/broker-changes.ts";
import { brokerFlood } from "./benchmarks/broker-flood.ts";
import { commandGates, commandGatesGrowth, commandGatesPaged } from "./benchmarks/command-gates.ts";
import { configManyMaps, configOneMap } from "./benchmarks/config-growth.ts";
import { configLoad } from "./benchmarks/config-load.ts";
import { copySecrets, copySecretsGrowth } from "./benchmarks/copy.ts";
import { handlerTimeout } from "./benchmarks/handler-timeout.ts";
import { hostEvents } from "./benchmarks/host-events.ts";
import { inbox } from "./benchmarks/inbox.ts";
import {
  localSecrets,
  localSecretsGrowth,
  localSecretsInPipeline,
  localSecretsPaged,
} from "./benchmarks/local-secrets.ts";
import { monorepo } from "./benchmarks/monorepo.ts";
import { programSecrets } from "./benchmarks/program-secrets.ts";
import { proxyBenchmarks } from "./benchmarks/proxy.ts";
import { escapedRedaction, redaction, terminalRedaction } from "./benchmarks/redaction.ts";
import { redactionGrowth } from "./benchmarks/redaction-growth.ts";
import { reloadFootprint, reloadLatency } from "./benchmarks/reload.ts";
import { scan } from "./benchmarks/scan.ts";
import { shellBenchmarks } from "./benchmarks/shell.ts";
import { size } from "./benchmarks/size.ts";
import { manyVaultSecrets, vaultSecrets } from "./benchmarks/vault-secrets.ts";

export const BENCHMARKS: readonly (Benchmark | Inspection)[] = [
  size,
  localSecrets,
  localSecretsPaged,
  localSecretsInPipeline,
  localSecretsGrowth,
  monorepo,
  copySecrets,
  copySecretsGrowth,
  vaultSecrets,
  manyVaultSecrets,
  ...programSecrets,
  redaction,
  escapedRedaction,
  terminalRedaction,
  ...redactionGrowth,
  configLoad,
  configOneMap,
  configManyMaps,
  reloadLatency,
  reloadFootprint,
  commandGates,
  commandGatesPaged,
  commandGatesGrowth,
  handlerTimeout,
  hostEvents,
  auditedRun,
  auditVerify,
  ...shellBenchmarks,
  scan,
  ...proxyBenchmarks,
  brokerReads,
  brokerSoak,
  brokerChanges,
  brokerFlood,
  inbox,
];
