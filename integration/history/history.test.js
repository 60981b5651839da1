import test from "ava";
import fc from "fast-check";
import { History } from "./history.js";

const write = (value, start, end, outcome = "ok") => ({ kind: "write", value, start, end, outcome });
const remove = (start, end, outcome = "ok") => ({ kind: "delete", start, end, outcome });
const append = (text, ...rest) => ({ ...write(text, ...rest), step: (state) => (state ?? "") + text });
const read = (value, start, end) => ({ kind: "read", value, start, end });

function passes(calls) {
  const history = new History();
  for (const call of calls) history.add({ path: "/p", ...call });
  try {
    history.check();
    return true;
  } catch (error) {
    if (!/not linearizable|is both/.test(error.message)) throw error;
    return false;
  }
}

const SOUND = {
  "overlapping writes in either order": [write("a", 0, 5), write("b", 1, 4), read("a", 6, 7)],
  "an unknown write that lands much later": [write("a", 0, 1, "unknown"), read(null, 2, 3), read("a", 8, 9)],
  "an unknown delete that never lands": [write("a", 0, 1), remove(2, 3, "unknown"), read("a", 4, 5)],
  "an append on a write whose outcome is unknown": [write("a", 0, 1, "unknown"), append("b", 2, 3), read("ab", 4, 5)],
};

const FAULTY = {
  "an unknown delete that undoes a later write": [
    remove(0, 1, "unknown"),
    write("a", 2, 3),
    read("a", 4, 5),
    read(null, 6, 7),
  ],
  "an append that lands twice": [append("a", 0, 1, "unknown"), read("aa", 2, 3)],
  "an append that hides another": [append("a", 0, 2), append("b", 1, 3), read("b", 4, 5)],
  "a lost write": [write("a", 0, 1), read(null, 2, 3)],
  "a deleted file that is back": [write("a", 0, 1), remove(2, 3), read("a", 4, 5)],
  "a read that goes back in time": [write("a", 0, 1), write("b", 2, 9), read("b", 3, 4), read("a", 5, 6)],
  "a failed write that took effect": [write("a", 0, 1, "failed"), read("a", 2, 3)],
  "a retry that undoes a delete": [write("a", 0, 9), read("a", 1, 2), remove(3, 4), read("a", 10, 11)],
  "a delete that lands twice": [
    write("a", 0, 1),
    remove(2, 3, "unknown"),
    read(null, 4, 5),
    write("b", 6, 7),
    read(null, 8, 9),
  ],
  "a read from the future": [read("a", 0, 1), write("a", 2, 3, "unknown")],
  "a revision used twice": [
    { ...write("a", 0, 1), revision: 1n },
    { ...write("b", 2, 3), revision: 1n },
  ],
};

for (const [name, calls] of Object.entries(SOUND)) test(`the checker accepts ${name}`, (t) => t.true(passes(calls)));
for (const [name, calls] of Object.entries(FAULTY)) test(`the checker rejects ${name}`, (t) => t.false(passes(calls)));

function someOrderWorks(calls, state = null) {
  return (
    calls.length === 0 ||
    calls.some((call) => {
      if (calls.some(({ end }) => end < call.start) || (call.kind === "read" && call.value !== state)) return false;
      return someOrderWorks(
        calls.filter((other) => other !== call),
        call.kind === "delete" ? null : call.value,
      );
    })
  );
}

function someOutcomesWork(calls) {
  const unknown = calls.find(({ outcome }) => outcome === "unknown");
  if (!unknown) return someOrderWorks(calls);
  const rest = calls.filter((call) => call !== unknown);
  const end = Math.min(
    ...calls.filter(({ outcome, start }) => outcome === "ok" && start > unknown.end).map((call) => call.end),
  );
  return someOutcomesWork(rest) || someOutcomesWork([...rest, { ...unknown, end, outcome: "landed" }]);
}

test("the checker agrees with trying every order", (t) => {
  const sketch = fc.record({
    kind: fc.nat(2),
    seen: fc.nat(7),
    start: fc.nat(12),
    length: fc.nat(5),
    unknown: fc.boolean(),
  });
  const verdicts = new Set();
  fc.assert(
    fc.property(fc.array(sketch, { maxLength: 6 }), (sketches) => {
      const calls = sketches.map(({ kind, seen, start, length, unknown }, index) => {
        const times = [start, start + length, unknown ? "unknown" : "ok"];
        return [write(`v${index}`, ...times), remove(...times), read(seen > 3 ? null : `v${seen}`, ...times)][kind];
      });
      verdicts.add(passes(calls));
      return passes(calls) === someOutcomesWork(calls);
    }),
    { seed: 1, numRuns: 5000 },
  );
  t.is(verdicts.size, 2);
});
