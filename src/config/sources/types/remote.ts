import { ObsError } from "../../../platform/errors.ts";
import type { HttpFailure } from "../../../platform/http/failure.ts";
import { isLoopback } from "../../../platform/http/proxy.ts";

export function requireEncryption(url: URL, name: string, hint: string): void {
  if (url.protocol === "https:" || isLoopback(url)) return;
  throw new ObsError("config_invalid", `the source ${name} is not encrypted: only loopback may go without HTTPS`, {
    hint,
  });
}

export function unreachable(name: string, { kind, message, hint }: HttpFailure): ObsError {
  if (kind === "settings") return new ObsError("config_invalid", `cannot ask the source ${name}: ${message}`, { hint });
  if (kind === "too_large")
    return new ObsError("source_invalid", `cannot use the source ${name}: ${message}`, { hint });
  return new ObsError("source_unavailable", `the source ${name} is unavailable: ${message}`, { hint });
}
