import { cp, rm, writeFile } from "node:fs/promises";
import { join } from "node:path";
import test from "ava";
import { connect } from "cairnfs";
import { recoverOracle } from "#client/admin/recovery.js";
import { shareZooKeeper, startCluster, temporaryDirectory } from "../support/cluster.js";
import { readCopy, storeIdOf, textsIn } from "../support/files.js";
import { freePort } from "../support/ports.js";
import { runCairn, ServerProcess, toFlags } from "../support/processes.js";
import { assertRefused } from "../support/refusal.js";
import { eventually } from "../support/wait.js";

shareZooKeeper(test);

const addressesOf = (stores) => stores.map(({ address }) => address);
const recover = (cluster, stores, ...flags) => cluster.cli(["admin", "recover", ...addressesOf(stores), ...flags]);
const overwrite = (cluster, path, data) =>
  cluster.withOracle(async (session) => session.set(path, data, (await session.get(path)).version));

/** Leaves the first store stopped, with a file whose tombstone has been collected. Resolves to the last /maxver. */
async function changeBehindOneStore(cluster, cairn) {
  await cluster.untilReplicated();
  await cluster.stores[0].kill();
  await cluster.untilStoresUp(2);
  await cairn.delete("/deleted");
  await cairn.create("/changed", "new");
  await cluster.collect();
  // Versions that were handed out, though no store has an entry to show for them.
  const leader = cluster.peers.nameserver(cluster.nameservers[0].address);
  for (let count = 0; count < 12; count++) await leader.doCreate({ path: "/never-written" });
  return BigInt(await cluster.znode("/maxver"));
}

async function stage(t) {
  const cluster = await startCluster(t);
  const cairn = await cluster.connect();
  for (const path of ["/kept", "/changed", "/deleted"]) await cairn.create(path, "old");
  return { cluster, cairn, nameserver: cluster.nameservers[0] };
}

async function assertRecovered(t, cluster, cairn, lastMaxver) {
  await cluster.untilStoresUp(3);
  t.deepEqual(await textsIn(cairn), { "/changed": "new", "/kept": "old" });
  t.true((await cairn.create("/changed", "newer")).revision > lastMaxver);
  await cluster.collect();
  t.deepEqual([...(await cluster.untilReplicated()).keys()], ["/changed", "/kept"]);
  t.deepEqual(await textsIn(cairn), { "/changed": "newer", "/kept": "old" });
}

test.serial("an emptied ZooKeeper is refused, nothing is deleted, and admin recover rebuilds it", async (t) => {
  const { cluster, cairn } = await stage(t);
  const [away, ...current] = cluster.stores;
  const lastMaxver = await changeBehindOneStore(cluster, cairn);
  const minver = await cluster.znode("/minver");
  const held = await cluster.copies();
  await cluster.zooKeeper.kill();
  await cluster.zooKeeper.wipe();
  await cluster.zooKeeper.start();
  await away.start();

  const refused = ({ stores }) => stores.filter(({ state }) => state === "refused").length === 3;
  await cluster.untilStatus(refused);
  t.regex(
    (await cluster.cli(["admin", "status"])).stdout,
    /is refused: it belongs to cluster .* "cairn admin recover" if ZooKeeper was emptied/,
  );
  await t.throwsAsync((await cluster.connect({ timeoutMs: 1 })).stat("/kept"), { code: "unavailable" });
  t.deepEqual(await cluster.copies(current), held);

  const roster = await cluster.znode("/roster");
  assertRefused(t, await recover(cluster, [away]), 4, /are on the roster too; name them as well/);
  const dead = { address: `127.0.0.1:${await freePort()}` };
  assertRefused(t, await recover(cluster, [...current, dead]), 4, /Nothing was changed/);
  t.is(await cluster.znode("/roster"), roster);

  const { code, stdout } = await recover(cluster, [away, current[0]]);
  t.is(code, 0);
  t.regex(stdout, new RegExp(`3 stores: .* /minver ${minver}, .* expects ${await storeIdOf(cluster, current[1])}`));
  await assertRecovered(t, cluster, cairn, lastMaxver);
});

test.serial("a ZooKeeper restored from a backup is not served from, however many elections follow", async (t) => {
  const { cluster, cairn, nameserver } = await stage(t);
  const backup = join(cluster.directory, "backup");
  const data = join(cluster.zooKeeper.dataDirectory, "1", "version-2");
  await nameserver.stop();
  await cp(data, backup, { recursive: true });
  await nameserver.start();
  await cluster.untilStoresUp(3);
  const lastMaxver = await changeBehindOneStore(cluster, cairn);
  const { state } = await cluster.status();
  await Promise.all(cluster.servers.map((server) => server.stop()));
  await cluster.zooKeeper.kill();
  await cluster.zooKeeper.wipe();
  await cp(backup, data, { recursive: true });
  await cluster.zooKeeper.start();

  // With no store there to object, these bring the epoch and /maxver past all that the stores have seen.
  await nameserver.start();
  const electAgain = async () => {
    const { epoch } = (await cluster.status()).state.term;
    await overwrite(cluster, "/leader", nameserver.address);
    return (await cluster.untilStatus((status) => status.state.term.epoch > epoch)).state;
  };
  for (let now = await electAgain(); now.term.epoch <= state.term.epoch || now.maxver <= lastMaxver + 10n;)
    now = await electAgain();
  await Promise.all(cluster.stores.map((store) => store.start()));
  await cluster.untilStatus(({ problem }) => problem);
  await electAgain();
  t.regex((await cluster.cli(["admin", "status"])).stdout, /^NOT SERVING +ZooKeeper's data is out of date/);
  const impatient = await cluster.connect({ timeoutMs: 1 });
  for (const call of [() => impatient.readFile("/deleted"), () => impatient.create("/changed", "lost")])
    await t.throwsAsync(call, { code: "unavailable", message: /"cairn admin recover"/ });

  t.like(await recover(cluster, cluster.stores), { code: 0, stderr: "" });
  await assertRecovered(t, cluster, cairn, lastMaxver);
});

test.serial("recovery believes no damaged /minver, and leaves another cluster alone", async (t) => {
  const [{ cluster, cairn, nameserver }, other] = await Promise.all([stage(t), startCluster(t, { stores: 2 })]);
  const files = await textsIn(cairn);
  await cluster.collect();
  const minver = BigInt(await cluster.znode("/minver"));

  assertRefused(t, await recover(other, cluster.stores, "--force"), 2, /Another cluster/);
  assertRefused(t, await recover(cluster, [...cluster.stores, other.stores[0]]), 2, /different clusters/);
  t.is(await other.znode("/minver"), "0");

  await nameserver.stop();
  await overwrite(cluster, "/minver", "5000");
  const recoverWith = (wrap) =>
    cluster.withOracle((session) => recoverOracle(wrap(session), cluster.peers, addressesOf(cluster.stores), {}));
  const failingAfter = (writes) => (session) => ({
    sync: () => session.sync(),
    get: (path) => session.get(path),
    set: (...write) => (writes-- > 0 ? session.set(...write) : Promise.reject(new Error("interrupted"))),
  });
  for (const writes of [1, 2]) await t.throwsAsync(recoverWith(failingAfter(writes)), { message: "interrupted" });
  t.like(await recoverWith((session) => session), { minver });
  await nameserver.start();
  await cluster.untilStoresUp(3);
  t.deepEqual(await textsIn(cairn), files);

  // A store that is pointed at the wrong cluster ignores that one's /minver, which is above all of its files.
  const [stray] = other.stores;
  await (await other.connect()).create("/stray", "content");
  const held = await other.entriesOn(stray);
  await cluster.collect();
  await stray.stop();
  await stray.start({ zookeeper: cluster.zookeeper });
  await eventually(() => stray.log.includes("refused; nothing will be deleted"));
  t.regex((await other.peers.store(stray.address).stats({})).problem, /point it at its own ZooKeeper/);
  t.is(String(await readCopy(other, stray, { path: "/stray" })), "content", "it can still be salvaged from");
  await stray.stop();
  await stray.start({ zookeeper: other.zookeeper });
  await other.untilStoresUp(2);
  t.deepEqual(await other.entriesOn(stray), held);
  t.like(await other.peers.store(stray.address).stats({}), { seen: { minver: 0n } });
});

test.serial("dev --recover rebuilds a damaged embedded oracle", async (t) => {
  const dev = new ServerProcess("dev", { dir: await temporaryDirectory(t), listen: `127.0.0.1:${await freePort()}` });
  t.teardown(() => dev.kill());
  await dev.start();
  const cairn = await connect({ nameserver: dev.address });
  t.teardown(() => cairn.close());
  await cairn.create("/deleted", "content");
  await cairn.delete("/deleted");
  const { revision } = await cairn.create("/kept", "content");
  await dev.stop();

  const oracle = join(dev.flags.dir, "oracle", "oracle.json");
  const startPlainly = () => runCairn(["dev", ...toFlags({ ...dev.flags, logLevel: "silent" })], { timeout: 30_000 });
  await writeFile(oracle, "{");
  assertRefused(t, await startPlainly(), 1, /remove it and start once with --recover/);
  await rm(oracle);
  assertRefused(t, await startPlainly(), 2, /start once with --recover/);
  await dev.start({ recover: true });
  t.deepEqual(await textsIn(cairn), { "/kept": "content" });
  t.true((await cairn.create("/kept", "again")).revision > revision);
});

test.serial("a /minver that no round set erases nothing, under the old leader or the next", async (t) => {
  const { cluster, cairn, nameserver } = await stage(t);
  await cluster.collect();
  await cairn.create("/later", "written after the round");
  const before = { files: await textsIn(cairn), copies: await cluster.untilReplicated() };
  const [minver, maxver] = await Promise.all(["/minver", "/maxver"].map((path) => cluster.znode(path)));

  await overwrite(cluster, "/minver", maxver);
  await cluster.stores[0].stop();
  await cluster.stores[0].start();
  await cluster.untilStoresUp(3);
  t.deepEqual(await textsIn(cairn), before.files);

  await nameserver.stop();
  await nameserver.start();
  await cluster.untilStatus(({ problem }) => /no round of collection has brought any store that far/.test(problem));
  assertRefused(
    t,
    await cluster.cli(["list", "--nameserver", nameserver.address, "--timeout", "2s"]),
    4,
    /admin recover/,
  );
  t.deepEqual(await cluster.copies(), before.copies);

  t.regex((await recover(cluster, cluster.stores)).stdout, new RegExp(`/minver ${minver},`));
  await cluster.untilStoresUp(3);
  t.deepEqual(await textsIn(cairn), before.files);
});

test.serial(
  "with stores lost, a /minver that a quorum doubts is refused, and one that may be right is kept",
  async (t) => {
    const [wrong, right] = await Promise.all([stage(t), stage(t)]);
    const refusals = async ({ cluster }, count) => {
      const refused = ({ stores }) => stores.filter(({ problem }) => /behind \/minver/.test(problem)).length;
      await cluster.untilStatus((status) => refused(status) === count);
    };
    const forgetAway = async ({ cluster }) => {
      for (const { id, state } of (await cluster.status()).stores)
        if (state === "away") t.is((await cluster.cli(["admin", "forget", id, "--yes"])).code, 0);
    };
    const restart = ({ nameserver }) => nameserver.start({ startupWait: "100ms" });

    async function handWritten({ cluster, nameserver }) {
      await cluster.untilReplicated();
      await Promise.all([nameserver.stop(), cluster.stores[2].kill()]);
      const copies = await cluster.copies();
      await overwrite(cluster, "/minver", await cluster.znode("/maxver"));
      await restart(wrong);
      await refusals(wrong, 2);
      await forgetAway(wrong);
      await cluster.untilStatus(({ problem }) => /no round of collection/.test(problem));
      t.deepEqual(await cluster.copies(), copies);
    }

    async function missed({ cluster, cairn, nameserver }) {
      await changeBehindOneStore(cluster, cairn);
      const minver = await cluster.znode("/minver");
      await Promise.all([nameserver, ...cluster.stores].map((server) => server.kill()));
      await cluster.stores[0].start();
      t.regex((await recover(cluster, [cluster.stores[0]], "--force")).stdout, new RegExp(`/minver ${minver},`));
      await restart(right);
      await refusals(right, 1);
      await forgetAway(right);
      await cluster.untilStatus(({ complete, stores }) => complete && stores.some(({ state }) => state === "up"));
      await t.throwsAsync(cairn.stat("/deleted"), { code: "not_found" });
    }

    await Promise.all([handWritten(wrong), missed(right)]);
  },
);
