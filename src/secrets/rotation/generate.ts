import { createHash, randomInt } from "node:crypto";

// A generated value ends in a checksum of the rest and its path. So any machine can tell that obs made it,
// in any provider, with no record to keep, and a value that someone sets later is never mistaken for one.

const ALPHABET = "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789";
const RANDOM_LENGTH = 26;
const CHECK_LENGTH = 6;

export function generateValue(reference: string): Buffer {
  const random = Array.from({ length: RANDOM_LENGTH }, () => ALPHABET[randomInt(ALPHABET.length)]).join("");
  return withChecksum(reference, Buffer.from(random));
}

export function isGenerated(reference: string, value: Uint8Array): boolean {
  return withChecksum(reference, value.subarray(0, RANDOM_LENGTH)).equals(value);
}

function withChecksum(reference: string, random: Uint8Array): Buffer {
  const digest = createHash("sha256").update(`obs-generated 1\0${reference}\0`).update(random).digest();
  const check = [...digest.subarray(0, CHECK_LENGTH)].map((byte) => ALPHABET[byte % ALPHABET.length]).join("");
  return Buffer.concat([random, Buffer.from(check)]);
}
