import { createHmac, createPrivateKey, createPublicKey, diffieHellman, hkdfSync, type KeyObject } from "node:crypto";
import { chacha20poly1305 } from "@noble/ciphers/chacha.js";
import { bech32 } from "@scure/base";

// Loading the age library and opening one message takes about 13 ms, a third of a whole `obs run`. So the usual case,
// a short message to an X25519 key, is opened here. The library does all encrypting, and opens whatever this does not.

export interface X25519Key {
  readonly privateKey: KeyObject;
  readonly point: Buffer;
  /** As age writes it: `age1…`. */
  readonly publicKey: string;
}

const PKCS8_PREFIX = "302e020100300506032b656e04220420";
const HEADER = /^(age-encryption\.org\/v1\n(?:-> X25519 [\w+/]{43}\n[\w+/]{43}\n)+---) ([\w+/]{43})\n/;
const STANZA = /-> X25519 (.+)\n(.+)\n/g;
const PAYLOAD_NONCE_BYTES = 16;
const LONGEST_CHUNK = 64 * 1024 + 16;

/** Throws if the text is not a whole `AGE-SECRET-KEY-1…` key. */
export function parseX25519(secretKey: string): X25519Key {
  const { prefix, bytes } = bech32.decodeToBytes(secretKey);
  if (prefix !== "age-secret-key-" || bytes.length !== 32) throw new RangeError("not an X25519 key");
  const der = Buffer.concat([Buffer.from(PKCS8_PREFIX, "hex"), bytes]);
  const privateKey = createPrivateKey({ key: der, format: "der", type: "pkcs8" });
  const point = Buffer.from(privateKey.export({ format: "jwk" }).x ?? "", "base64url");
  return { privateKey, point, publicKey: bech32.encodeFromBytes("age", point) };
}

/** The content of a one-chunk age message, with its header and payload verified. Undefined for anything else. */
export function openShortMessage(message: Buffer, key: X25519Key): Uint8Array | undefined {
  const [header, signed, mac] = HEADER.exec(message.toString("latin1")) ?? [];
  if (!header || !signed || message.length > header.length + PAYLOAD_NONCE_BYTES + LONGEST_CHUNK) return undefined;
  for (const [, share = "", body = ""] of signed.matchAll(STANZA)) {
    try {
      const fileKey = unwrapFileKey(Buffer.from(share, "base64"), Buffer.from(body, "base64"), key);
      const headerKey = derive(fileKey, new Uint8Array(), "header");
      if (createHmac("sha256", headerKey).update(signed).digest("base64") !== `${mac}=`) return undefined;
      const payload = message.subarray(header.length);
      const payloadKey = derive(fileKey, payload.subarray(0, PAYLOAD_NONCE_BYTES), "payload");
      const firstAndLastChunk = new Uint8Array(12).fill(1, 11);
      return chacha20poly1305(payloadKey, firstAndLastChunk).decrypt(payload.subarray(PAYLOAD_NONCE_BYTES));
    } catch {
      // A stanza does not say whose it is, so each is tried.
    }
  }
  return undefined;
}

function unwrapFileKey(share: Buffer, body: Buffer, { privateKey, point }: X25519Key): Uint8Array {
  const publicKey = createPublicKey({
    key: { kty: "OKP", crv: "X25519", x: share.toString("base64url") },
    format: "jwk",
  });
  const shared = diffieHellman({ privateKey, publicKey });
  const wrappingKey = derive(shared, Buffer.concat([share, point]), "age-encryption.org/v1/X25519");
  return chacha20poly1305(wrappingKey, new Uint8Array(12)).decrypt(body);
}

function derive(secret: Uint8Array, salt: Uint8Array, label: string): Uint8Array {
  return new Uint8Array(hkdfSync("sha256", secret, salt, label, 32));
}
