import { OBS, type Project, project, type RunOptions, until } from "../support/project.ts";

export const SECRET = "correct-horse-battery";

/** A project whose command gets SECRET in TOKEN, and with `-p file` also in the file that KEY_FILE names. */
export function secretProject(value = SECRET, files = {}) {
  const p = project(
    `
    secrets: { routing: { fallback: env } }
    run:
      env: { TOKEN: "\${secret:stored/token}" }
    profiles:
      file: { files: { KEY_FILE: "\${secret:stored/token}" } }
    `,
    files,
  );
  p.env.STORED_TOKEN = value;
  return p;
}

/** The three ways in which obs starts a command, and the flags that lead to each. */
export const MODES = [
  ["replacing obs", "--no-redact"],
  ["supervised", "--no-redact -p file"],
  ["redacted", "--redact"],
] as const;

export function obsRun(flags: string, ...command: string[]) {
  return [OBS, "run", ...flags.split(" ").filter(Boolean), "--", ...command];
}

/** Starts a command and waits until it has printed a whole line. */
export async function startUntilReady(p: Project, command: string[], options?: RunOptions) {
  const running = p.start(command, options);
  await until(() => running.output().stdout.includes("\n") || running.child.exitCode !== null);
  return running;
}

/** Prints each SIGINT, SIGHUP and SIGUSR1 as it comes, and ends with status 9 a moment after a SIGTERM. */
export const SIGNAL_PRINTER = [
  "perl",
  "-e",
  `$| = 1; $SIG{$_} = sub { print "got $_[0]\\n" } for qw(INT HUP USR1); $SIG{TERM} = sub { $left = 5 };
   print "ready\\n"; $left = 1500; select(undef, undef, undef, 0.02) while $left-- > 0; exit 9`,
];
