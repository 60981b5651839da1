import test from "ava";
import { trendOf } from "./usage.js";

const grows = (valueAt) => trendOf(Array.from({ length: 100 }, (_, index) => valueAt(index))).grows;

test("a steady rise is growth, and a warm-up or a sawtooth is not", (t) => {
  t.true(grows((index) => 100 + index / 2));
  t.false(grows((index) => Math.min(100, 5 * index)));
  t.false(grows((index) => 100 + 10 * (index % 7)));
});
