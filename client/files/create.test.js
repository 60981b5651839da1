import test from "ava";
import fc from "fast-check";
import { afterReplacing } from "#client/files/create.js";
import { checksumOf, joinChecksums } from "#core/checksum.js";

const measure = (bytes) => ({ size: bytes.length, checksum: checksumOf(bytes) });
const bytes = fc.uint8Array({ maxLength: 300, size: "max" });

test("the checksum of an edited file follows from those of its parts", (t) => {
  fc.assert(
    fc.property(bytes, bytes, fc.nat(), (before, sent, anywhere) => {
      const offset = anywhere % (before.length + 1);
      const end = Math.min(offset + sent.length, before.length);
      const after = Buffer.concat([before.subarray(0, offset), sent, before.subarray(end)]);
      t.deepEqual(
        afterReplacing(measure(before), end, measure(before.subarray(offset, end)), measure(sent)),
        measure(after),
      );
    }),
    { seed: 1, numRuns: 500 },
  );
});

test("checksums join across more than 4 GiB", (t) => {
  const [half, first] = [3 * 2 ** 30, checksumOf("first")];
  t.is(joinChecksums(first, 0, 2 * half), joinChecksums(joinChecksums(first, 0, half), 0, half));
  t.not(joinChecksums(first, 0, 2 * half), joinChecksums(first, 0, 2 * half - 2 ** 32));
});
