import test from "ava";
import { trendOf } from "./usage.js";

const series = (valueAt) => Array.from({ length: 100 }, (_, index) => valueAt(index));

test("a steady rise is growth, and a warm-up or a sawtooth is not", (t) => {
  t.true(
    trendOf(
      series((index) => 100 + index / 2),
      5,
    ).grows,
  );
  t.false(
    trendOf(
      series((index) => Math.min(100, 5 * index)),
      5,
    ).grows,
  );
  t.false(
    trendOf(
      series((index) => 100 + 10 * (index % 7)),
      5,
    ).grows,
  );
});
