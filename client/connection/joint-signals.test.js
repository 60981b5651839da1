import { getEventListeners } from "node:events";
import test from "ava";
import { joinSignals } from "#client/connection/joint-signals.js";

test("a call that ends aborts no other, and the last one lets go of both signals", (t) => {
  const [connection, caller] = [new AbortController(), new AbortController()];
  const [first, second] = [0, 1].map(() => joinSignals(connection.signal, caller.signal));
  first.leave();
  first.leave();
  t.false(second.signal.aborted);
  second.leave();
  for (const { signal } of [connection, caller]) t.deepEqual(getEventListeners(signal, "abort"), []);
  t.false(joinSignals(connection.signal, caller.signal).signal.aborted);
});

test("closing one connection ends only its own calls, and the caller's signal ends all", (t) => {
  const [one, other, caller] = [0, 1, 2].map(() => new AbortController());
  const calls = [one, other].map(({ signal }) => joinSignals(signal, caller.signal));
  const reasons = () => calls.map(({ signal }) => signal.reason);
  one.abort("closed");
  t.deepEqual(reasons(), ["closed", undefined]);
  caller.abort("cancelled");
  t.deepEqual(reasons(), ["closed", "cancelled"]);
});
