import test from "ava";
import { Fellows } from "#filestore/handlers/known-stores.js";

test("an address that has left is refused once the list is old, and an old list is never used", async (t) => {
  let [nowMs, state] = [0, "up"];
  const oracle = { view: { leader: "leader:1" } };
  const peers = { nameserver: () => ({ status: async () => ({ stores: [{ address: "store:1", state }] }) }) };
  const fellows = new Fellows({ nowMs: () => nowMs }, oracle, peers);
  await fellows.check(["store:1"]);
  t.is(fellows.check(["store:1"]), undefined);

  [nowMs, state, oracle.view] = [15_000, "drained", {}];
  await t.throwsAsync(fellows.check(["store:1"]), { code: "unavailable" });
  oracle.view = { leader: "leader:1" };
  await t.throwsAsync(fellows.check(["store:1"]), { code: "denied" });
});
