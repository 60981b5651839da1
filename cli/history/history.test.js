import test from "ava";
import { overtakenIn } from "#cli/history/history.js";

test("a revision is overtaken if a higher one of its path was taken no later", (t) => {
  const item = (path, timeMs) => ({ path, time: new Date(timeMs) });
  const items = [item("/a", 20), item("/b", 30), item("/a", 20), item("/a", 25), item("/a", 19), { path: "/a" }];
  t.deepEqual([...overtakenIn(items)], [items[2], items[3]]);
});
