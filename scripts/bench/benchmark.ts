import type { CacheState } from "./file-cache.ts";
import type { Workbench } from "./workbench.ts";

/** A folder and an environment to run commands in. */
export interface Place {
  readonly cwd: string;
  readonly env: Readonly<Record<string, string | undefined>>;
}

/** One tool, set up to do a benchmark's work. */
export interface Contender {
  readonly place: Place;
  /** What is measured. It must exit with 0; its output is dropped. */
  readonly command: readonly string[];
  /** Where stdout and stderr lead: by default, to /dev/null. */
  readonly output?: "pipe";
  /** Throws unless the tool really does the work. Called before and after the measured runs. */
  verify(): Promise<void>;
}

export interface Contenders {
  /** Called once for each binary under comparison. */
  obs(binary: string): Promise<Contender>;
  readonly peers: Readonly<Record<string, Contender>>;
}

export type Target =
  /** The median time of obs over the peer's. The time of the peer `less` is first taken off that of obs. */
  | { readonly peer: string; readonly ratioAtMost: number; readonly less?: string }
  /** The peak memory of obs over the peer's. */
  | { readonly peer: string; readonly memoryRatioAtMost: number }
  | { readonly peakMegabytesUnder: number };

/** Figures that are read off the executable, with nothing to time. */
export interface Inspection extends Pick<Benchmark, "name" | "title" | "programs"> {
  inspect(binary: string): readonly Verdict[];
}

export interface Verdict {
  readonly passed: boolean;
  readonly text: string;
}

export interface Benchmark {
  readonly name: string;
  readonly title: string;
  /** Rows of scripts/programs/table.ts. */
  readonly programs: readonly string[];
  readonly runs: number;
  /** How the tools' executables entered the file cache: by default, whole. */
  readonly cache?: CacheState;
  readonly targets: readonly Target[];
  prepare(bench: Workbench): Promise<Contenders>;
}
