import test from "ava";
import { KnownStores } from "#filestore/handlers/known-stores.js";

test("an address that has left is refused once the list is old, and an old list is never used", async (t) => {
  let [nowMs, state] = [0, "up"];
  const oracle = { view: { leader: "leader:1" } };
  const peers = { nameserver: () => ({ status: async () => ({ stores: [{ address: "store:1", state }] }) }) };
  const knownStores = new KnownStores({ nowMs: () => nowMs }, oracle, peers);
  await knownStores.check(["store:1"]);
  t.is(knownStores.check(["store:1"]), undefined);

  [nowMs, state, oracle.view] = [15_000, "drained", {}];
  await t.throwsAsync(knownStores.check(["store:1"]), { code: "unavailable" });
  oracle.view = { leader: "leader:1" };
  await t.throwsAsync(knownStores.check(["store:1"]), { code: "denied" });
});
