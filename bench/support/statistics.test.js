import { setImmediate as nextTurn } from "node:timers/promises";
import test from "ava";
import { inParallel, median, percentile } from "./statistics.js";

test("the median is the middle by value, or the mean of the middle two", (t) => {
  t.is(median([100, 9, 20]), 20);
  t.is(median([100, 9, 20, 10]), 15);
  t.is(median([7]), 7);
});

test("a percentile is the value at its rank", (t) => {
  const values = Array.from({ length: 200 }, (_, index) => 200 - index);
  t.deepEqual(
    [0, 50, 99, 100].map((percent) => percentile(values, percent)),
    [1, 100, 198, 200],
  );
  t.is(percentile([1, 2, 3], 99), 3);
});

test("inParallel makes each call once, and keeps as many under way as there are callers", async (t) => {
  const called = [];
  let [underWay, most] = [0, 0];
  await inParallel(7, 3, async (index) => {
    called.push(index);
    most = Math.max(most, ++underWay);
    await nextTurn();
    underWay--;
  });
  t.deepEqual([called, most], [[0, 1, 2, 3, 4, 5, 6], 3]);
});
