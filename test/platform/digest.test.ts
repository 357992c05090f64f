import { expect, test } from "bun:test";
import { createHash, createHmac } from "node:crypto";
import fc from "fast-check";
import { hmac, sha256 } from "../../src/platform/digest.ts";

const content = fc.oneof(fc.string({ unit: "binary" }), fc.uint8Array({ maxLength: 200 }), fc.constant("lone \ud800"));

test("the digests are those of node:crypto", () => {
  const agree = fc.property(fc.uint8Array({ minLength: 1, maxLength: 100 }), content, content, (key, a, b) => {
    expect(sha256(a, b)).toBe(createHash("sha256").update(a).update(b).digest("hex"));
    expect(hmac(key, a)).toEqual(createHmac("sha256", key).update(a).digest());
  });
  fc.assert(agree, { seed: 1 });
});
