import test from "ava";
import { History } from "#monitor/status-page/history.js";

const totals = (written) => ({
  written: new Map(Object.entries(written)),
  read: new Map(),
  repaired: new Map(),
  moved: new Map(),
});

test("a store that restarts, leaves or returns makes no spike, and what was not measured is a gap", (t) => {
  const history = new History();
  const readings = [{ a: 1000, b: 9000 }, { a: 1200, b: 9400 }, { a: 1400, b2: 50 }, {}, { a: 5000 }, { a: 5020 }];
  for (const [index, written] of readings.entries()) history.add(2000 * index, totals(written));
  t.deepEqual(
    history.read(10_000, 50_000).map(({ atMs, written }) => [atMs, written]),
    [
      [42_000, 300],
      [44_000, 100],
      [46_000, null],
      [48_000, null],
      [50_000, 10],
    ],
  );
});

test("it keeps five minutes", (t) => {
  const history = new History();
  for (let second = 0; second < 1000; second++) history.add(1000 * second, totals({ a: second }));
  t.is(history.read(0, 0).length, 300);
});
