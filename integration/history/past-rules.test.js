import test from "ava";
import { checkPast } from "./past-rules.js";

const KEEP_MS = 1000;

const write = (revision, start, outcome = "ok") => ({
  ...{ kind: "write", writer: `w${revision}`, value: `w${revision} 1 1`, start, end: start + 1, outcome },
  revision: outcome === "ok" ? revision : undefined,
});
const item = (revision, fields) => ({
  revision,
  size: 1,
  checksum: 1,
  metadata: { writer: `w${revision}` },
  ...fields,
});
const view = (start, ...items) => ({
  ...{ start, end: start + 1 },
  items: items.map((shown) => (typeof shown === "number" ? item(shown) : shown)),
});
const TWO = [write(1, 10), write(2, 20)];
const PURGE = { start: 30, end: 31, ok: true };

const check = (calls, views, purges = []) => checkPast("/p", { calls, views, purges, keptFrom: 0, keepMs: KEEP_MS });

test("the checker passes history that is whole, expired or purged, or has a write in doubt", (t) => {
  t.notThrows(() => check(TWO, [view(40, 1, 2), view(930, 2)]));
  t.notThrows(() => check(TWO, [view(25, 1, 2), view(40, 2)], [PURGE]));
  t.notThrows(() => check([...TWO, write(3, 30, "unknown")], [view(40, 1, 2), view(50, 1, 2, 3)]));
});

test("it finds each way of breaking the rules", (t) => {
  const faults = [
    [/lacks w1/, TWO, [view(900, 2)]],
    [/lacks w2/, TWO, [view(5000)], [PURGE]],
    [/failed for certain/, [...TWO, write(3, 30, "failed")], [view(40, 1, 2, 3)]],
    [/failed for certain/, TWO, [view(40, 1, 2, item(2, { revision: 7 }))]],
    [/nobody wrote/, TWO, [view(40, 1, 2, 9)]],
    [/other content/, TWO, [view(40, item(1, { checksum: 2 }), 2)]],
    [/was purged/, TWO, [view(40, 1, 2)], [PURGE]],
    [/revision 1 again/, TWO, [view(40, 1, 2), view(2000, 2), view(3000, 1, 2)]],
    [/delete that nobody made/, TWO, [view(40, 1, 2, item(3, { deleted: true }))]],
  ];
  for (const [message, ...run] of faults) t.throws(() => check(...run), { message });
});
