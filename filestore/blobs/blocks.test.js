import test from "ava";
import fc from "fast-check";
import { BLOCK_BYTES, BlockChecksums, soundLength } from "#filestore/blobs/blocks.js";
import { bytesFor } from "../../integration/support/data.js";

const BLOB = bytesFor("blob", 3 * BLOCK_BYTES + 1000);

test("however the bytes were cut up, a flipped bit is found in its own block", (t) => {
  const position = fc.nat(BLOB.length - 1);
  fc.assert(
    fc.property(fc.array(position, { maxLength: 6 }), position, (cuts, flipped) => {
      const checksums = new BlockChecksums();
      for (const end of [...cuts.sort((a, b) => a - b), BLOB.length]) checksums.add(BLOB.subarray(checksums.size, end));
      t.is(soundLength(checksums.toBytes(), 0, BLOB), BLOB.length);
      t.is(soundLength(checksums.toBytes(), BLOCK_BYTES, BLOB.subarray(BLOCK_BYTES)), BLOB.length - BLOCK_BYTES);

      const bad = Buffer.from(BLOB);
      bad[flipped] ^= 1;
      t.is(soundLength(checksums.toBytes(), 0, bad), flipped - (flipped % BLOCK_BYTES));
    }),
    { seed: 1, numRuns: 200 },
  );
});
