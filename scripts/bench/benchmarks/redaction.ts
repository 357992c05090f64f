import { requireProgram } from "../../programs/install.ts";
import type { Benchmark, Contender } from "../benchmark.ts";
import { type Log, masking, writeLog } from "../log-file.ts";
import { obsLocalProject, SECRETS, varlockLocalProject } from "../secrets.ts";
import type { Workbench } from "../workbench.ts";

export async function obsRedacting(bench: Workbench, log: Log, binary: string, secrets = SECRETS): Promise<Contender> {
  return masking(
    log,
    await obsLocalProject(bench, binary, secrets),
    [binary, "run", "--redact", "--"],
    () => "[redacted]",
  );
}

export const redaction: Benchmark = {
  name: "redact",
  title: "100 MB of log through a pipe, with 50 secrets to mask",
  programs: ["node22", "varlock"],
  runs: 7,
  targets: [{ peer: "varlock", ratioAtMost: 1 / 4 }, { peakMegabytesUnder: 100 }],
  prepare: async (bench) => {
    const log = writeLog(bench, 100);
    const varlock = [requireProgram("varlock"), "run", "--redact-stdout", "--"];
    return {
      obs: (binary) => obsRedacting(bench, log, binary),
      peers: {
        varlock: masking(log, varlockLocalProject(bench), varlock, (value) => `${value.slice(0, 2)}▒▒▒▒▒`),
        cat: masking(log, bench.place(), [], (value) => value),
      },
    };
  },
};
