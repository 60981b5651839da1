import test from "ava";
import { assert } from "#core/assert.js";
import { Seal } from "#nameserver/view/seal.js";

const stateOf = ({ ticket, copyFloor }) => [ticket, copyFloor];

test("the ticket and the copy floor rise together, once every store is sealed", (t) => {
  const znodes = { inheritedMaxver: 10n, minver: 5n };
  const seal = new Seal(znodes, assert);
  seal.beginRound(20n);
  t.deepEqual(stateOf(seal), [10n, 5n]);
  seal.noteAllSealed(20n);
  t.deepEqual(stateOf(seal), [20n, 20n]);
  znodes.minver = 20n;
  seal.endRound();
  t.deepEqual(stateOf(seal), [20n, 20n]);
});

test("after an abandoned round, copies pass its seal and the floor is /minver again", (t) => {
  const seal = new Seal({ inheritedMaxver: 10n, minver: 5n }, assert);
  seal.beginRound(20n);
  seal.endRound();
  t.deepEqual(stateOf(seal), [20n, 5n]);
  seal.beginRound(30n);
  seal.noteAllSealed(30n);
  seal.endRound();
  t.deepEqual(stateOf(seal), [30n, 5n]);
});
