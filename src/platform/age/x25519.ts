import { chacha20poly1305 } from "@noble/ciphers/chacha.js";
import { hmac } from "../digest.ts";
import { fromBech32, toBech32 } from "./bech32.ts";

// Loading the age library and opening one message would make an `obs run` half as long again. So the usual case, a
// short message to an X25519 key, is opened here. The library does all encrypting, and opens whatever this does not.

export interface X25519Key {
  readonly privateKey: CryptoKey;
  readonly point: Buffer;
  /** It is written as age writes it: `age1…`. */
  readonly publicKey: string;
}

const PKCS8_PREFIX = "302e020100300506032b656e04220420";
const HEADER = /^(age-encryption\.org\/v1\n(?:-> X25519 [\w+/]{43}\n[\w+/]{43}\n)+---) ([\w+/]{43})\n/;
const STANZA = /-> X25519 (.+)\n(.+)\n/g;
const PAYLOAD_NONCE_BYTES = 16;
const LONGEST_CHUNK = 64 * 1024 + 16;
const NONCE_BYTES = 12;

/** Rejects if the text is not a whole `AGE-SECRET-KEY-1…` key. */
export async function parseX25519(secretKey: string): Promise<X25519Key> {
  const bytes = fromBech32("age-secret-key-", secretKey);
  if (bytes?.length !== 32) throw new RangeError("not an X25519 key");
  const der = Buffer.concat([Buffer.from(PKCS8_PREFIX, "hex"), bytes]);
  const privateKey = await crypto.subtle.importKey("pkcs8", der, "X25519", true, ["deriveBits"]);
  const point = Buffer.from((await crypto.subtle.exportKey("jwk", privateKey)).x ?? "", "base64url");
  return { privateKey, point, publicKey: toBech32("age", point) };
}

/**
 * Returns the content of a one-chunk age message, with its header and payload verified. It returns undefined for
 * anything else.
 */
export async function openShortMessage(message: Buffer, key: X25519Key): Promise<Uint8Array | undefined> {
  const [header, signed, mac] = HEADER.exec(message.toString("latin1")) ?? [];
  if (!header || !signed || message.length > header.length + PAYLOAD_NONCE_BYTES + LONGEST_CHUNK) return undefined;
  for (const [, share = "", body = ""] of signed.matchAll(STANZA)) {
    try {
      const fileKey = await unwrapFileKey(Buffer.from(share, "base64"), Buffer.from(body, "base64"), key);
      const headerKey = derive(fileKey, new Uint8Array(32), "header");
      if (hmac(headerKey, signed).toString("base64") !== `${mac}=`) return undefined;
      const payload = message.subarray(header.length);
      const payloadKey = derive(fileKey, payload.subarray(0, PAYLOAD_NONCE_BYTES), "payload");
      const firstAndLastChunk = Buffer.alloc(NONCE_BYTES).fill(1, NONCE_BYTES - 1);
      return decrypt(payloadKey, firstAndLastChunk, payload.subarray(PAYLOAD_NONCE_BYTES));
    } catch {
      // A stanza does not say whose it is, so each is tried.
    }
  }
  return undefined;
}

async function unwrapFileKey(share: Buffer, body: Buffer, { privateKey, point }: X25519Key): Promise<Uint8Array> {
  const theirs = await crypto.subtle.importKey("raw", Buffer.from(share), "X25519", false, []);
  const shared = new Uint8Array(await crypto.subtle.deriveBits({ name: "X25519", public: theirs }, privateKey, 256));
  const wrappingKey = derive(shared, Buffer.concat([share, point]), "age-encryption.org/v1/X25519");
  return decrypt(wrappingKey, Buffer.alloc(NONCE_BYTES), body);
}

/** Web Crypto would send these few bytes to another thread and back. */
function decrypt(secret: Buffer, nonce: Buffer, sealed: Buffer): Uint8Array {
  return chacha20poly1305(secret, nonce).decrypt(sealed);
}

/** Computes HKDF-SHA-256, whose first block is all that age needs. It reads no salt as 32 zeros. */
function derive(secret: Uint8Array, salt: Uint8Array, label: string): Buffer {
  return hmac(hmac(salt, secret), `${label}\x01`);
}
