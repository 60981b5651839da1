import { crc32 } from "node:zlib";
import test from "ava";
import fc from "fast-check";
import { checksumOf } from "#core/checksum.js";

test("long and short runs of bytes have zlib's checksum, from any start and after any other", (t) => {
  const bytes = Uint8Array.from({ length: 100_000 }, (_, index) => Math.imul(index, 0x9e3779b1) >>> 24);
  const previous = fc.integer({ min: 0, max: 2 ** 32 - 1 });
  const property = fc.property(fc.nat(99), fc.integer({ min: 1, max: 99_000 }), previous, (start, length, before) => {
    const view = bytes.subarray(start, start + length);
    t.is(checksumOf(view, before), crc32(view, before));
  });
  fc.assert(property, { seed: 1 });
  const text = "é😀\0".repeat(9000);
  t.is(checksumOf(text), crc32(text));
});
