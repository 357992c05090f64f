import { createHash } from "node:crypto";

/** A readable name that is safe as a file or a Consul key. The hash keeps apart those that read alike. */
export function storedName(name: string): string {
  const hash = createHash("sha256").update(name).digest("hex").slice(0, 24);
  return `${name.replace(/[^\w-]+/g, "_").slice(0, 80)}-${hash}`;
}
