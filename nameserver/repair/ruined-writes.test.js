import test from "ava";
import { fateOfRuined } from "#nameserver/repair/ruined-writes.js";

function fate({ settled = false, ofThisTerm = false, away = [], lost = [], holders = [{}] }) {
  const view = {
    members: { away, registeredIds: [] },
    complete: true,
    namespace: { isOfThisTerm: () => ofThisTerm },
    znodes: { roster: { stores: away, lost, quorum: 2 } },
  };
  return fateOfRuined(view, { entry: {}, holders, damaged: holders, settled, older: undefined });
}

test("a ruined write is spread over older copies only if it was acknowledged, or nobody can ever tell", (t) => {
  t.is(fate({ settled: true }), "spread");
  t.is(fate({ settled: true, ofThisTerm: true, away: ["a"] }), "wait", "a sound, newer write may be there");
  t.is(fate({ settled: true, away: ["a"], lost: ["a"] }), "spread");
  t.is(fate({ ofThisTerm: true, away: ["a"] }), "withdraw");
  t.is(fate({}), "withdraw");
  t.is(fate({ holders: [{}, {}] }), "spread", "it has the roster's quorum, though writes now need more");
  t.is(fate({ away: ["a"] }), "wait", "the revision before it may be on the store that is away");
  t.is(fate({ away: ["a"], lost: ["a"] }), "spread");
});
