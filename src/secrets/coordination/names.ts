import { sha256 } from "../../platform/digest.ts";

/** A readable name that is safe as a file or a Consul key. The hash keeps apart those that read alike. */
export function storedName(name: string): string {
  const hash = sha256(name).slice(0, 24);
  return `${name.replace(/[^\w-]+/g, "_").slice(0, 80)}-${hash}`;
}
