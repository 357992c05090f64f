import { expect, test } from "bun:test";
import fc from "fast-check";
import { ChannelError, Decoder } from "../../src/hooks/plugins/channel/decoder.ts";
import { encode } from "../../src/hooks/plugins/channel/encoder.ts";

function decode(bytes: Buffer, step: number, limit?: number) {
  const decoder = new Decoder(limit);
  const frames: unknown[] = [];
  for (let at = 0; at < bytes.length; at += step)
    decoder.push(bytes.subarray(at, at + step), (each) => frames.push(each));
  return frames;
}

test("messages arrive as sent, wherever the stream is cut", () => {
  const property = fc.property(
    fc.array(fc.jsonValue({ stringUnit: "binary" })),
    fc.integer({ min: 1, max: 99 }),
    (values, step) => {
      const messages = values.map((value, id) => ({ type: "reply" as const, id, value }));
      expect(JSON.stringify(decode(Buffer.from(messages.map(encode).join("")), step))).toBe(JSON.stringify(messages));
    },
  );
  fc.assert(property, { seed: 1 });
});

test.each(["\n", "text\n", "null\n", "[]\n", '{"type":1}\n'])("%j is refused", (line) => {
  expect(() => decode(Buffer.from(line), 2)).toThrow(ChannelError);
});

test("the limit holds for each message, before its end has come", () => {
  const line = '{"type":"a"}';
  expect(decode(Buffer.from(`${line}\n${line}\n`), 5, line.length)).toHaveLength(2);
  expect(() => decode(Buffer.from(`${line} `), 5, line.length)).toThrow("size limit");
});
