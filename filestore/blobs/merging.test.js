import test from "ava";
import fc from "fast-check";
import { groupForMerging, LARGEST_MERGE_BYTES } from "#filestore/blobs/merging.js";

const lengthOf = (group) => group.reduce((sum, { length }) => sum + length, 0);

test("merging keeps the order, stays within its bound, and leaves nothing to merge", (t) => {
  const extent = fc.record({
    length: fc.oneof(fc.integer({ min: 1, max: 5000 }), fc.integer({ min: 1, max: 2 ** 23 })),
  });
  fc.assert(
    fc.property(fc.array(extent, { maxLength: 30 }), (extents) => {
      const groups = groupForMerging(extents);
      t.deepEqual(groups.flat(), extents);
      t.true(groups.every((group) => group.length === 1 || lengthOf(group) <= LARGEST_MERGE_BYTES));
      t.is(groupForMerging(groups.map((group) => ({ length: lengthOf(group) }))).length, groups.length);
    }),
    { seed: 1, numRuns: 300 },
  );
});

test("20,000 appends of 1 KiB leave few extents, and write each byte again only a few times", (t) => {
  let [extents, rewritten] = [[{ length: 2 ** 26 }], 0];
  for (let count = 0; count < 20_000; count++) {
    const groups = groupForMerging([...extents, { length: 1024 }]);
    rewritten += lengthOf(groups.filter((group) => group.length > 1).flat());
    extents = groups.map((group) => ({ length: lengthOf(group) }));
  }
  t.is(extents[0].length, 2 ** 26);
  t.true(extents.length < 25, `${extents.length} extents`);
  t.true(rewritten < 12 * 20_000 * 1024, `${rewritten} bytes`);
});
