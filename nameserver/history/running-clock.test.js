import test from "ava";
import fc from "fast-check";
import { validateAttributes } from "#core/entry.js";
import { MAX_VERSION } from "#core/limits.js";
import { RunningClock } from "#nameserver/history/running-clock.js";

const DAY_MS = 86_400_000;
const WRONG_WALL_MS = 1e14;

test("whatever the wall clock says, nothing ages early, and little ages late", (t) => {
  const step = fc.record({
    waitMs: fc.integer({ min: 1000, max: 600_000 }),
    restarts: fc.nat(100).map((n) => n === 0),
  });
  const property = fc.property(fc.array(step, { minLength: 600, maxLength: 900 }), (steps) => {
    // Each leader's monotonic clock starts anywhere.
    let [trueMs, originMs] = [0, 0];
    const now = () => ({ nowMs: trueMs - originMs, wallMs: WRONG_WALL_MS });
    let clock = new RunningClock({}, 0);
    const writes = steps.map(({ waitMs, restarts }, index) => {
      trueMs += waitMs;
      const revision = MAX_VERSION - 1000n + BigInt(index);
      clock.mark(revision, now().nowMs);
      if (restarts) {
        const saved = clock.save(now().nowMs);
        validateAttributes(saved);
        originMs += 12_345_678;
        clock = new RunningClock(saved, now().nowMs);
      }
      return { revision, takenMs: 1, atMs: trueMs };
    });
    for (const write of writes) {
      const ageMs = trueMs - write.atMs;
      t.false(clock.hasAged(write, ageMs / 0.9 + 1, now()));
      t.true(clock.hasAged(write, ageMs, now()));
    }
  });
  fc.assert(property, { seed: 1, numRuns: 5 });
});

test("a write with no moment, or one far in the future, ages by the running clock alone", (t) => {
  const clock = new RunningClock({}, 0);
  clock.mark(10n, 0);
  for (const write of [{ revision: 10n, takenMs: 400 * DAY_MS }, { revision: 10n }]) {
    t.false(clock.hasAged(write, DAY_MS, { nowMs: DAY_MS - 1, wallMs: 2 * DAY_MS }));
    t.true(clock.hasAged(write, DAY_MS, { nowMs: DAY_MS, wallMs: 2 * DAY_MS }));
  }
});
