import test from "ava";
import { PATH_BYTES, pathOf } from "./files.js";
import { judge } from "./targets.js";

const rowOf = (results, title) => judge(results).find((row) => row.title === title);

test("memory is counted for each file above the empty cluster's, and judged at the largest size", (t) => {
  const size = (files, nameserver) => {
    const loaded = { nameserver, store: 1 };
    return { files, phases: { memory: { empty: { nameserver: 5000, store: 1 }, started: loaded, rested: loaded } } };
  };
  const title = "Nameserver's RSS for each file, at rest";
  t.like(rowOf([size(10, 9000), size(100, 35_000)], title), { values: [400, 300], met: true });
  t.like(rowOf([size(10, 6000), size(100, 35_100)], title), { values: [100, 301], met: false });
});

test("growth is the largest size against the smallest, and one size cannot show it", (t) => {
  const size = (statMs) => ({ files: 1, phases: { calls: { statMs, createMs: 1, pageMs: 1 } } });
  t.true(rowOf([size(2), size(3)], "stat, p50").met);
  t.false(rowOf([size(2), size(3.1)], "stat, p50").met);
  t.is(rowOf([size(2)], "stat, p50").met, undefined);
});

test("a limit must hold at every size that was measured", (t) => {
  const size = (wholeMs) => ({ files: 1, phases: wholeMs ? { repair: { files: 1, wholeMs } } : {} });
  const title = "Repair: from the drop to three copies";
  t.like(rowOf([size(59_000), size()], title), { values: [59, null], met: true });
  t.false(rowOf([size(61_000), size(1000)], title).met);
  t.deepEqual(judge([size()]), []);
});

test("seeded paths have the stated length, differ, and are not in order", (t) => {
  const paths = [0, 1, 2, 3, 999_999].map(pathOf);
  t.true(paths.every((path) => Buffer.byteLength(path) === PATH_BYTES));
  t.is(new Set(paths).size, paths.length);
  t.notDeepEqual(paths, paths.toSorted());
});
