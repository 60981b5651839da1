import test from "ava";
import fc from "fast-check";
import { hashOfAll, joinCrcs } from "#gateway/body/hashes.js";

test("the CRCs of pieces join to the CRC of the whole", async (t) => {
  const algorithms = fc.constantFrom("CRC32", "CRC32C", "CRC64NVME");
  const property = fc.asyncProperty(
    algorithms,
    fc.array(fc.uint8Array({ maxLength: 3000, size: "max" })),
    async (algorithm, pieces) => {
      const crcs = await Promise.all(
        pieces.map(async (piece) => ({ size: piece.length, digest: await hashOfAll(algorithm, [piece]) })),
      );
      t.deepEqual(joinCrcs(algorithm, crcs), await hashOfAll(algorithm, pieces));
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 50 });
});
