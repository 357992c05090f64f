import type { ErrorCode } from "../../../../platform/error-codes.ts";
import { ObsError } from "../../../../platform/errors.ts";

const DOWN = "Check the address, your network, and that the server is running.";

const CAUSES: readonly (readonly [RegExp, ErrorCode, cause: string, hint: string])[] = [
  [
    /couldn't find remote ref|not our ref|unadvertised object|no such remote ref/i,
    "source_invalid",
    "the repository has no such ref",
    "Set ref to a branch, a tag or a whole commit id.",
  ],
  [
    /Host key verification failed/i,
    "source_denied",
    "the server's SSH host key is unknown or has changed",
    "Check the key, and add it to known_hosts.",
  ],
  [
    /Authentication failed|could not read (Username|Password)|Permission denied|error: 40[13]/i,
    "source_denied",
    "access was refused",
    "Check the source's token, or set up a git credential helper or an SSH key that needs no prompt.",
  ],
  [
    /certificate|CAfile/i,
    "source_unavailable",
    "the server's certificate is not trusted",
    "Check the host's name, and name the file of its authority in SSL_CERT_FILE or GIT_SSL_CAINFO.",
  ],
  [/Could not resolve/i, "source_unavailable", "the host name was not found in DNS", DOWN],
  [/Connection refused|(Failed|unable|Couldn't) (to )?connect/i, "source_unavailable", "no connection was made", DOWN],
  [
    /not appear to be a git repo|repository .*not found|is this a git repo|not exported|dumb http/i,
    "source_invalid",
    "no repository that git can fetch from is at that address",
    "Check the url. Some servers hide a repository from those who may not read it.",
  ],
  [/transport '.*' not allowed/i, "source_invalid", "git was led to an unsafe transport", "Use HTTPS or SSH."],
];

export function gitFailure(name: string, complaint: string): ObsError {
  const [, code = "source_unavailable", cause = "git failed", hint = "Run `git ls-remote` on its url to see why."] =
    CAUSES.find(([pattern]) => pattern.test(complaint)) ?? [];
  return new ObsError(code, `cannot fetch the source ${name}: ${cause}`, { hint });
}
