import { mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import type { Benchmark, Contender, Place } from "../benchmark.ts";
import { writeLog } from "../log-file.ts";
import { linePerSecret, obsLocalProject, SECRETS } from "../secrets.ts";
import { run } from "../workbench.ts";

const FILES = 1000;
const FILE_BYTES = 100_000;

/** The timed tree is clean, so that neither tool can stop early. `verify` plants every secret, and expects each line. */
function scanning(place: Place, tree: string, command: readonly string[], whenClean: number): Contender {
  const expecting = (status: number): string[] => ["sh", "-c", `"$@"; [ $? = ${status} ]`, "sh", ...command];
  const verify = async (): Promise<void> => {
    const planted = join(tree, "planted");
    writeFileSync(
      planted,
      linePerSecret(({ value }) => `token=${value}`),
    );
    const found = await run(place, expecting(1 - whenClean)).finally(() => rmSync(planted));
    if (!SECRETS.every((_, index) => found.includes(`planted:${index + 1}:`))) {
      throw new Error(`${command[0]} missed a secret`);
    }
  };
  return { place, command: expecting(whenClean), verify };
}

export const scan: Benchmark = {
  name: "scan",
  title: "100 MB in 1,000 files, searched for 50 secrets",
  programs: [],
  runs: 7,
  targets: [{ peer: "grep", ratioAtMost: 1 }, { peakMegabytesUnder: 100 }],
  prepare: async (bench) => {
    const log = readFileSync(writeLog(bench, 1).printer[1] as string, "utf8");
    const clean = SECRETS.reduce((text, { value }) => text.replaceAll(value, "x".repeat(value.length)), log);
    const tree = join(bench.folder, "tree");
    mkdirSync(tree);
    for (let index = 0; index < FILES; index++) {
      const start = (index * FILE_BYTES) % clean.length;
      writeFileSync(join(tree, `${index}.log`), clean.slice(start, start + FILE_BYTES));
    }
    const patterns = bench.place({ patterns: linePerSecret(({ value }) => value) });
    return {
      obs: async (binary) => scanning(await obsLocalProject(bench, binary), tree, [binary, "secrets", "scan", tree], 0),
      peers: { grep: scanning(patterns, tree, ["grep", "-rnFf", "patterns", tree], 1) },
    };
  },
};
