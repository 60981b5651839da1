import test from "ava";
import { Space } from "#filestore/blobs/space.js";

test("a write that has stalled does not take its room back from one that was given it meanwhile", (t) => {
  let nowMs = 0;
  const space = new Space({ nowMs: () => nowMs }, { state: { usedBytes: 0, keptBytes: 0 } }, () => Infinity, {}, 100);
  const stalled = space.reserve(60);
  t.throws(() => space.reserve(60), { code: "no_space" });
  nowMs += 6000;
  const live = space.reserve(60);
  space.claim(40, stalled);
  t.throws(() => space.claim(20, stalled), { code: "no_space" });
  space.claim(60, live);
});
