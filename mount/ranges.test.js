import test from "ava";
import fc from "fast-check";
import { Ranges } from "#mount/ranges.js";

const LENGTH = 40;
const offset = fc.nat(LENGTH);
const range = fc.tuple(offset, offset).filter(([start, end]) => start < end);

test("ranges hold the same offsets as a plain set, and never touch", (t) => {
  const property = fc.property(fc.array(fc.oneof(range, offset)), range, (steps, [from, to]) => {
    const [ranges, held] = [new Ranges(), Array(LENGTH).fill("-")];
    for (const step of steps)
      if (Array.isArray(step)) (ranges.add(...step), held.fill("x", ...step));
      else (ranges.cutAt(step), held.fill("-", step));
    const runs = [...held.slice(from, to).join("").matchAll(/x+/g)];
    t.deepEqual(
      [...ranges.within(from, to)],
      runs.map((run) => [from + run.index, from + run.index + run[0].length]),
    );
    t.is(ranges.sizeBytes, held.filter((mark) => mark === "x").length);
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});
