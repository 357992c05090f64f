import type { Variables } from "./environment.ts";
import { flattenErrors, formatPlace, type ObsError } from "./errors.ts";
import { isTerminal, printToStderr, STDERR } from "./stdio.ts";
import { printable } from "./text.ts";

/** Everything that is not data. No message may hold a secret value. */
export interface Logger {
  error(error: ObsError): void;
  warn(warning: string | ObsError): void;
  /** Hidden by --quiet, as warnings are. */
  info(message: string): void;
  /** Shown by --verbose. */
  debug(message: string): void;
  /** Says on a terminal what is being waited for, once `work` has taken a second. */
  waiting<T>(what: string, work: Promise<T>): Promise<T>;
}

export const SILENT: Logger = {
  error: () => {},
  warn: () => {},
  info: () => {},
  debug: () => {},
  waiting: (_what, work) => work,
};

export interface LoggerOptions {
  readonly variables: Variables;
  readonly quiet?: boolean;
  readonly verbose?: boolean;
}

const COLOURS = { red: 31, yellow: 33, dim: 2 } as const;
const CLEAR_LINE = "\r\x1b[K";
const NOTICE_AFTER_MS = 1000;

export function createLogger({ variables, quiet, verbose }: LoggerOptions): Logger {
  const waits = new Set<{ what: string }>();
  const onTerminal = (): boolean => variables.TERM !== "dumb" && isTerminal(STDERR);
  const paint = (colour: keyof typeof COLOURS, text: string): string =>
    !variables.NO_COLOR && onTerminal() ? `\x1b[${COLOURS[colour]}m${text}\x1b[0m` : text;
  const notice = (): string =>
    waits.size === 0 ? "" : `obs: waiting for ${printable([...new Set([...waits].map((w) => w.what))].join(", "))}…`;
  const write = (text: string): void => printToStderr(`${waits.size > 0 ? CLEAR_LINE : ""}${text}\n${notice()}`);
  const describe = (label: string, { message, place, key, hint }: ObsError): string => {
    const where = [place && formatPlace(place), key && (place ? `(${key})` : key)].filter(Boolean).join(" ");
    const lines = [`obs: ${label}: ${printable(message)}`];
    if (where) lines.push(`  ${paint("dim", "at")} ${printable(where)}`);
    if (hint) lines.push(...hint.split("\n").map((line) => `  ${printable(line)}`));
    return lines.join("\n");
  };

  return {
    error(error) {
      for (const each of flattenErrors(error)) {
        write(describe(paint("red", `error[${each.code}]`), each));
        if (verbose && each.code === "internal") write(each.stack ?? "");
      }
    },
    warn(warning) {
      if (quiet) return;
      const label = paint("yellow", "warning");
      write(typeof warning === "string" ? `obs: ${label}: ${printable(warning)}` : describe(label, warning));
    },
    info(message) {
      if (!quiet) write(`obs: ${message.split("\n").map(printable).join("\n")}`);
    },
    debug(message) {
      if (verbose) write(paint("dim", `obs: ${printable(message)}`));
    },
    async waiting(what, work) {
      if (quiet) return work;
      const wait = { what };
      const timer = setTimeout(() => {
        if (!onTerminal()) return;
        waits.add(wait);
        printToStderr(CLEAR_LINE + notice());
      }, NOTICE_AFTER_MS);
      try {
        return await work;
      } finally {
        clearTimeout(timer);
        if (waits.delete(wait)) printToStderr(CLEAR_LINE + notice());
      }
    },
  };
}
