import { createCipheriv, createDecipheriv, createHmac, randomBytes } from "node:crypto";
import type { KeyLine } from "./format.ts";

export const DATA_KEY_BYTES = 32;
const NONCE_BYTES = 12;
const TAG_BYTES = 16;

export function seal(dataKey: Uint8Array, path: string, value: Uint8Array): string {
  const nonce = randomBytes(NONCE_BYTES);
  const cipher = createCipheriv("aes-256-gcm", dataKey, nonce).setAAD(Buffer.from(path));
  return Buffer.concat([nonce, cipher.update(value), cipher.final(), cipher.getAuthTag()]).toString("base64");
}

/** Undefined if the text was changed, or was made for another path or key. */
export function unseal(dataKey: Uint8Array, path: string, sealed: string): Buffer | undefined {
  const bytes = Buffer.from(sealed, "base64");
  if (bytes.length < NONCE_BYTES + TAG_BYTES) return undefined;
  try {
    const decipher = createDecipheriv("aes-256-gcm", dataKey, bytes.subarray(0, NONCE_BYTES));
    decipher.setAAD(Buffer.from(path)).setAuthTag(bytes.subarray(-TAG_BYTES));
    return Buffer.concat([decipher.update(bytes.subarray(NONCE_BYTES, -TAG_BYTES)), decipher.final()]);
  } catch {
    return undefined;
  }
}

export function keyLineMac(dataKey: Uint8Array, { id, to, exposed }: Pick<KeyLine, "id" | "to" | "exposed">): string {
  const signed = `obs-secrets key ${id} ${to.join(",")} ${exposed.join(",")}`;
  return createHmac("sha256", dataKey).update(signed).digest("hex").slice(0, 32);
}
