import test from "ava";
import { assert } from "#core/assert.js";
import { Notifier } from "#core/async.js";
import { Membership } from "#nameserver/view/membership.js";

/** `timers` are the callbacks that the clock has been given, for the test to fire. */
function newMembership() {
  const timers = [];
  const clock = { after: (_, callback) => (timers.push(callback), () => {}) };
  const roster = { stores: ["a", "b", "c"], lost: [], quorum: 2 };
  const view = {
    runtime: { clock },
    znodes: { roster, inheritedRoster: roster, minver: 1n },
    mutexes: { roster: { held: true } },
    changes: new Notifier(clock),
    assert,
    adopted: true,
  };
  return { members: new Membership(view), view, timers };
}

test("rounds wait for a store to catch up only until it has registered", (t) => {
  const { members } = newMembership();
  members.letCatchUp("a:1");
  t.is(members.registeringAddress, "a:1");
  members.admit({ id: "a", address: "a:1", registered: true, setDraining() {} });
  t.is(members.registeringAddress, undefined);
});

test("each wait for a store runs out by its own timer, and wakes the rounds", async (t) => {
  const { members, view, timers } = newMembership();
  members.letCatchUp("a:1");
  view.znodes.minver++;
  members.letCatchUp("b:1");
  let woken = false;
  void view.changes.until(() => members.registeringAddress === undefined).then(() => (woken = true));
  const fire = () => (timers.shift()(), new Promise(setImmediate));
  await fire();
  t.is(members.registeringAddress, "b:1");
  await fire();
  t.true(woken);
});

test("a partial view takes no store off the roster", (t) => {
  t.throws(() => newMembership().members.takeOffRoster(["a"], {}), { message: /only a complete view/ });
});
