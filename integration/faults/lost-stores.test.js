import test from "ava";
import { shareZooKeeper, startCluster } from "../support/cluster.js";
import { pathsIn, storeIdOf, textsIn } from "../support/files.js";
import { assertRefused } from "../support/refusal.js";
import { eventually } from "../support/wait.js";

shareZooKeeper(test);

const forget = (cluster, id, answer) => cluster.cli(["admin", "forget", id], { input: answer });

/** Three stores, each with `/kept` and `/changed`. */
async function stage(t) {
  const cluster = await startCluster(t);
  const cairn = await cluster.connect();
  const [survivor, ...doomed] = cluster.stores;
  const ids = await Promise.all(doomed.map((store) => storeIdOf(cluster, store)));
  for (const path of ["/kept", "/changed"]) await cairn.create(path, "old");
  await cluster.untilReplicated();
  return { cluster, cairn, survivor, doomed, ids };
}

async function lose(cluster, stores, remaining) {
  await Promise.all(stores.map((store) => store.kill()));
  await cluster.untilStoresUp(remaining);
}

test.serial("fsck and forget name the files that only missing stores hold", async (t) => {
  const { cluster, cairn, survivor, doomed, ids } = await stage(t);
  const healthy = await cluster.cli(["admin", "fsck"]);
  t.is(healthy.code, 0);
  t.regex(healthy.stdout, /^Every file and tombstone has all of its copies/);
  assertRefused(t, await forget(cluster, ids[0], "y\n"), 2, /only one that is away/);
  assertRefused(t, await forget(cluster, "nobody", "y\n"), 3, /No store on the roster/);

  await lose(cluster, [survivor], 2);
  await cairn.create("/changed", "new");
  await cairn.create("/added", "new");
  await lose(cluster, doomed, 0);
  await survivor.start();
  await cluster.untilStoresUp(1);

  const impatient = await cluster.connect({ timeoutMs: 1 });
  await t.throwsAsync(impatient.readFile("/changed"), { code: "unavailable", message: /Every store that holds/ });
  const { code, json } = await cluster.cli(["admin", "fsck", "--json"]);
  t.is(code, 1);
  t.deepEqual(json.map(({ problem, path, soundCopies }) => `${problem} ${path} ${soundCopies}`).sort(), [
    "unavailable /added 0",
    "unavailable /changed 0",
    "under_replicated /kept 1",
  ]);
  const { stdout } = await cluster.cli(["admin", "status"]);
  for (const id of ids) t.regex(stdout, new RegExp(`collection +blocked: the stores .*${id}.* are away`));

  const roster = await cluster.znode("/roster");
  for (const answer of ["n\n", ""]) {
    const declined = await forget(cluster, ids[0], answer);
    t.like(declined, { code: 1, stdout: "" });
    t.regex(
      declined.stderr,
      /2 files are on no store that is up.*\n( {2}\/(added|changed)\n){2}[^]*Nothing was changed/,
    );
  }
  t.is(await cluster.znode("/roster"), roster);

  const first = await forget(cluster, ids[0], "y\n");
  t.like(first, { code: 0, stdout: `The store ${ids[0]} is declared lost.\n` });
  t.regex(first.stderr, new RegExp(`Nothing is given up until ${ids[1]} is back`));
  await t.throwsAsync(impatient.readFile("/changed"), { code: "unavailable" });
  t.like(await cluster.cli(["admin", "forget", ids[1], "--yes"]), { code: 0 });
  await t.throwsAsync(impatient.stat("/added"), { code: "not_found" });
  await t.throwsAsync(impatient.stat("/changed"), { code: "unavailable", message: /is on too few stores/ });
  await cluster.addStore();
  t.deepEqual(await textsIn(cairn), { "/changed": "old", "/kept": "old" });

  // It was not lost after all, and no round has passed its files.
  await doomed[0].start();
  await cluster.untilStoresUp(3);
  t.deepEqual(await textsIn(cairn), { "/added": "new", "/changed": "new", "/kept": "old" });
  await cluster.collect();
  await cluster.untilReplicated();
  t.like(await cluster.cli(["admin", "fsck"]), { code: 0 });
});

test.serial(
  "a partial view marks what it serves, and denies nothing, until the stores are declared lost",
  async (t) => {
    const { cluster, cairn, survivor, doomed, ids } = await stage(t);
    const [nameserver] = cluster.nameservers;
    await Promise.all([nameserver.stop(), ...doomed.map((store) => store.kill())]);
    await nameserver.start({ startupWait: "0s" });
    await cluster.untilStoresUp(1);

    t.like(await cairn.stat("/kept"), { stale: true, replicas: [survivor.address] });
    const read = await cluster.cli(["read", "/kept"]);
    t.like(read, { code: 0, stdout: "old" });
    t.regex(read.stderr, /may have a newer revision/);
    const impatient = await cluster.connect({ timeoutMs: 1 });
    for (const call of [() => impatient.stat("/absent"), () => pathsIn(impatient), () => impatient.delete("/kept")]) {
      const { message } = await t.throwsAsync(call, { code: "unavailable", message: /"cairn admin forget"/ });
      for (const id of ids) t.true(message.includes(id), message);
    }
    const listing = await cluster.cli(["list", "--partial", "--json"]);
    t.like(listing.json, [
      { path: "/changed", stale: true },
      { path: "/kept", stale: true },
    ]);
    t.like(await cluster.cli(["admin", "fsck", "--json"]), { code: 1, json: [{ problem: "partial_view" }] });

    t.regex((await forget(cluster, ids[0], "yes\n")).stderr, /cannot name all that may be lost/);
    t.like(await cluster.status(), { complete: false });
    await nameserver.stop();
    await nameserver.start();
    await cluster.untilStoresUp(1);
    t.like(await forget(cluster, ids[1], "yes\n"), { code: 0 });
    await t.throwsAsync(cairn.stat("/absent"), { code: "not_found" });
    t.regex((await cluster.status()).collectionBlocker, /are away/, "each file still has only one copy");

    await cluster.addStore();
    await cluster.collect();
    await cluster.untilReplicated(2);
    t.like(await cairn.stat("/kept"), { stale: false });
    t.false(JSON.parse(await cluster.znode("/roster")).stores.some((id) => ids.includes(id)));
  },
);

test.serial("expired copies can be salvaged until the other stores are declared lost", async (t) => {
  const { cluster, cairn, survivor, doomed, ids } = await stage(t);
  const [nameserver] = cluster.nameservers;
  await lose(cluster, [survivor], 2);
  await cluster.collect();
  await Promise.all([nameserver.stop(), ...doomed.map((store) => store.kill())]);
  await Promise.all([nameserver.start({ startupWait: "0s" }), survivor.start()]);
  await cluster.untilStatus(({ stores }) => stores.some(({ problem }) => /behind \/minver/.test(problem)));

  t.deepEqual(await pathsIn(cairn, "", { partial: true }), []);
  const direct = (...args) => cluster.cli(["admin", "filestore", survivor.address, ...args]);
  t.like((await direct("list", "--json")).json, [{ path: "/changed" }, { path: "/kept" }]);
  t.regex((await forget(cluster, ids[0], "y\n")).stderr, /erase its expired copies/);
  t.like(await direct("read", "/kept"), { code: 0, stdout: "old" });

  await cluster.peers.nameserver(nameserver.address).forget({ storeId: ids[1] });
  await eventually(async () => (await cluster.entriesOn(survivor)).length === 0, { what: "the copies to be erased" });
});
