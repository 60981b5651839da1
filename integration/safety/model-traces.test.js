// For each rule of collection, the shortest sequence of events that would lose data without it.
import test from "ava";
import { checksumOf } from "#core/checksum.js";
import { Verdict } from "#proto/gen/cairn/v1/nameserver_pb.js";
import { shareZooKeeper, startCluster } from "../support/cluster.js";
import { addGated } from "../support/gate.js";
import { eventually } from "../support/wait.js";

const PATH = "/file";

shareZooKeeper(test);

/** One nameserver and three stores, each behind a gate. Repair leaves a write alone until a round or a read needs it. */
async function stage(t) {
  const cluster = await startCluster(t, { stores: 0, nameserverFlags: { repairDelay: "1h" } });
  const [nameserver] = cluster.nameservers;
  const leader = cluster.peers.nameserver(nameserver.address);

  const stores = await Promise.all(Array.from({ length: 3 }, () => addGated(t, cluster, "store")));
  await cluster.untilStoresUp(3);
  const cairn = await cluster.connect();

  return {
    cluster,
    leader,
    stores,
    cairn,
    /** Commits a new revision on exactly these stores. */
    async write(text, ...holders) {
      const { term, version } = await leader.doCreate({ path: PATH });
      const data = Buffer.from(text);
      const entry = { path: PATH, revision: version, version, size: BigInt(data.length), checksum: checksumOf(data) };
      let acknowledged = false;
      for (const { address } of holders) {
        const { result } = await cluster.peers.store(address).put({ term, entry, data });
        t.deepEqual(result.holders, [address]);
        acknowledged ||= result.acknowledged;
      }
      return { revision: version, acknowledged };
    },
    /** Asks, as the writer would, until the leader has brought the revision to a quorum. */
    confirm: (revision) =>
      eventually(async () => (await leader.confirmWrite({ path: PATH, revision })).verdict === Verdict.ACKNOWLEDGED, {
        what: `revision ${revision} to be acknowledged`,
      }),
    read: async () => String(await cairn.readFile(PATH)),
    entryOn: async (store) => (await cluster.entriesOn(store))[0],
    /** Kills one store of the three, and waits for the leader to notice. */
    async lose(store) {
      await store.kill();
      await cluster.untilStoresUp(2);
    },
    /** Replaces the leader with one that knows only what the running stores tell it. */
    async failOver(meanwhile) {
      await nameserver.stop();
      await meanwhile?.();
      await nameserver.start();
      await cluster.untilStoresUp(stores.filter((store) => store.running).length);
    },
  };
}

test.serial("revision: a late bump does not lift old content over a newer write", async (t) => {
  const { cluster, stores, write, confirm, read, entryOn, lose, failOver } = await stage(t);
  const [a, b] = stores;

  // The newer write is out of sight, so a round sets out to keep the older one.
  const older = await write("older", a);
  const newer = await write("newer", b);
  await lose(b);
  const bump = a.gate.hold("bumpVersion");
  const round = cluster.tryCollect();
  await bump.reached();

  // The newer one returns and is acknowledged, without reaching the store whose bump is still on its way.
  const copies = a.gate.block("copyFile");
  await b.start();
  await confirm(newer.revision);
  await round;
  bump.release();
  await eventually(async () => (await entryOn(a)).version > newer.revision, { what: "the late bump" });
  t.is((await entryOn(a)).revision, older.revision);

  t.is(await read(), "newer");
  await failOver();
  t.is(await read(), "newer");

  copies.release();
  await cluster.collect();
  for (const store of stores) t.is((await entryOn(store)).revision, newer.revision);
});

test.serial("roster: no round passes a file while both of its holders are away", async (t) => {
  const { cluster, stores, write, read, failOver } = await stage(t);
  const [a, b] = stores;
  t.true((await write("kept", a, b)).acknowledged);

  // The new leader has never heard of the file. Only the roster tells it that there may be one.
  await failOver(() => Promise.all([a.kill(), b.kill()]));
  const { blocker } = await cluster.tryCollect();

  await a.start();
  t.is(await read(), "kept");
  t.regex(blocker, /are away/);
  t.is(await cluster.znode("/minver"), "0");

  await b.start();
  await cluster.untilStoresUp(3);
  await cluster.collect();
  await failOver();
  t.is(await read(), "kept");
});

test.serial("seal: a write that arrives after a round has chosen what to keep is not swept", async (t) => {
  const { cluster, stores, cairn, read, failOver } = await stage(t);

  // The client has its version, but its bytes are delayed until the round has found nothing to keep.
  const puts = stores.map(({ gate }) => gate.hold("put"));
  const creating = cairn.create(PATH, "late");
  await eventually(() => puts.some((put) => put.holding), { what: "the write to be on its way" });
  const bumps = stores.map(({ gate }) => gate.hold("bumpVersion"));
  const round = cluster.tryCollect();
  await Promise.all(bumps.map((bump) => bump.reached()));

  for (const put of puts) put.release();
  const { revision } = await creating;
  for (const bump of bumps) bump.release();
  const { minver, blocker } = await round;
  t.is(blocker, "");

  t.is(await read(), "late");
  await failOver();
  t.is(await read(), "late");
  t.true(revision > minver, "the client wrote again under a fresh revision");
});

test.serial("settled: a tombstone on one store is not collected, and does not take the file with it", async (t) => {
  const { cluster, leader, stores, write, read, lose, failOver } = await stage(t);
  const [a, b, c] = stores;
  t.true((await write("kept", a, b)).acknowledged);

  // A delete gets no further than one store, and the last copy of the file goes away.
  const { version } = await leader.prepareDelete({ path: PATH });
  const { result } = await cluster.peers.store(a.address).delete({ path: PATH, version });
  t.like(result, { holders: [a.address], acknowledged: false });
  const copies = c.gate.block("copyFile");
  await lose(b);
  const { blocker } = await cluster.tryCollect();

  // The other two stores are a complete view, and nobody was told of the delete.
  await failOver(async () => {
    await Promise.all([a.kill(), b.start()]);
    copies.release();
  });
  t.is(await read(), "kept");
  t.regex(blocker, /is on 1 of the 2 stores/);
  t.is(await cluster.znode("/minver"), "0");

  // Once the tombstone can reach a quorum, the delete takes effect for good.
  await a.start();
  await cluster.untilStoresUp(3);
  await cluster.collect();
  t.is((await cluster.copies()).size, 0);
  await t.throwsAsync(read, { code: "not_found" });
});

test.serial("quiet: a round does not pass a file that a returning store brings into sight", async (t) => {
  const { cluster, stores, write, confirm, read, lose, failOver } = await stage(t);
  const [a, b, c] = stores;

  // The only copy is away, so the round finds nothing to keep, and is about to move /minver.
  const { revision } = await write("kept", a);
  await lose(a);
  const bump = b.gate.hold("bumpVersion");
  const round = cluster.tryCollect();
  await bump.reached();

  // The write is acknowledged on two stores, one of which the round has neither sealed nor bumped.
  const copies = c.gate.block("copyFile");
  await a.start();
  await confirm(revision);
  bump.release();
  const { blocker } = await round;

  // So the file must survive on that store alone.
  await failOver(async () => {
    await b.kill();
    copies.release();
  });
  t.is(await read(), "kept");
  t.regex(blocker, /is registering/);
  t.is(await cluster.znode("/minver"), "0");

  await b.start();
  await cluster.untilStoresUp(3);
  await cluster.collect();
  t.is(await read(), "kept");
});
