import test from "ava";
import { CairnError } from "cairnfs";
import { PATIENT_FLAGS, shareZooKeeper, startCluster } from "../../support/cluster.js";
import { startLoad } from "../../support/load.js";
import { s3At, startS3Load } from "../../support/s3.js";
import { releases, today } from "./support/builds.js";
import { assertCopiesWhole, assertFilesWhole, assertObjectsWhole, storeEverything } from "./support/stored-data.js";

const STORES = 4;

shareZooKeeper(test);

async function releasedLibrary(release) {
  const library = await release.library();
  // The load knows an expected refusal, such as `not_found`, by today's class.
  Object.setPrototypeOf(library.CairnError.prototype, CairnError.prototype);
  return library;
}

async function upgrade(t, server) {
  t.deepEqual(await server.stop(), { code: 0, signal: null });
  server.command = today.command;
  await server.start();
}

/** What the runbook has an operator wait for between one restart and the next. */
function untilSettled(cluster) {
  const settled = ({ complete, stores, standbys, underReplicated }) =>
    complete &&
    stores.filter(({ state }) => state === "up").length === STORES &&
    standbys.some(({ warm }) => warm) &&
    underReplicated === 0n;
  return cluster.untilStatus(settled, "the cluster to settle");
}

function identityOf({ state: { term, rosterSerial }, stores }) {
  return { clusterId: term.clusterId, rosterSerial, stores: stores.map(({ id }) => id).sort() };
}

for (const release of releases)
  test.serial(`a cluster of ${release.name} is upgraded under load, and loses no call and no data`, async (t) => {
    const cluster = await startCluster(t, {
      command: release.command,
      nameservers: 2,
      stores: STORES,
      // Rounds of collection go on while the builds are mixed.
      nameserverFlags: { ...PATIENT_FLAGS, rebalanceRate: 0, gcInterval: "1s", gcAge: "1s" },
      storeFlags: PATIENT_FLAGS,
    });
    const gateways = await Promise.all([cluster.addGateway(), cluster.addGateway()]);
    const library = await releasedLibrary(release);
    const direct = await cluster.connect({}, library);
    const throughZooKeeper = await cluster.connect({ zookeeper: cluster.zookeeper }, library);
    const s3 = () => s3At(gateways[0].address);
    const stored = await storeEverything({ cairn: direct, s3: s3(), collect: () => cluster.collect() });
    const lock = await throughZooKeeper.lock("/held");
    const before = await untilSettled(cluster);

    const load = startLoad(t, [direct, throughZooKeeper, direct, throughZooKeeper]);
    const s3Loads = gateways.map(({ address }) => startS3Load(t, address));
    await load.goOn();
    const leader = await cluster.leader();
    const standby = cluster.nameservers.find((server) => server !== leader);
    // In this order, a leader of each build has stores of both.
    for (const server of [...cluster.stores.slice(0, 2), standby, leader, ...cluster.stores.slice(2)]) {
      await upgrade(t, server);
      await untilSettled(cluster);
      await load.goOn();
    }
    for (const [index, gateway] of gateways.entries()) {
      // As a load balancer would, this leaves the calls to the other gateway meanwhile.
      await s3Loads[index].finish();
      await upgrade(t, gateway);
      s3Loads[index] = startS3Load(t, gateway.address);
    }
    await Promise.all(s3Loads.map((s3Load) => s3Load.finish()));
    t.like(await load.finish(), { failed: 0, unknown: 0, stale: 0 });

    const after = await untilSettled(cluster);
    t.deepEqual(identityOf(after), identityOf(before));
    t.true(after.state.term.epoch > before.state.term.epoch);
    t.true(after.state.minver >= before.state.minver);
    await assertFilesWhole(t, direct, stored);
    await assertObjectsWhole(t, s3(), stored);

    const current = await cluster.connect();
    t.false(lock.lost.aborted);
    t.is(await current.tryLock("/held", { shared: true }), undefined);
    await lock.release();
    t.truthy(await current.tryLock("/held"));

    await cluster.collect();
    await assertFilesWhole(t, current, stored);
    await assertCopiesWhole(t, (args) => cluster.cli(args, { command: release.command }), stored);
  });

for (const release of releases)
  test.serial(`three hosts of ${release.name} can do without one after the upgrade, and can go back`, async (t) => {
    const cluster = await startCluster(t, {
      command: release.command,
      stores: 0,
      nameserverFlags: { startupWait: "1h" },
    });
    for (const zone of "aabc") await cluster.addStore({ zone });
    await cluster.untilStoresUp(STORES);
    const cairn = await cluster.connect();
    await cairn.create("/file", "released");
    const [nameserver] = cluster.nameservers;
    const promised = ({ state }) => state.zonesSince > 0n;
    // The stores of the release go on working under the promise.
    await upgrade(t, nameserver);
    await cluster.untilStatus(promised);
    await cairn.append("/file", ", mixed");

    await nameserver.stop();
    nameserver.command = release.command;
    await nameserver.start();
    await cluster.untilStoresUp(STORES);
    t.is(JSON.parse(await cluster.znode("/roster")).zonesSince, undefined, "it does not keep the promise");

    for (const server of [...cluster.stores, nameserver]) await upgrade(t, server);
    await cluster.untilStatus(promised);
    await Promise.all([nameserver, ...cluster.stores.slice(0, 2)].map((server) => server.kill()));
    await nameserver.start();
    await cairn.append("/file", ", upgraded");
    t.is(String(await cairn.readFile("/file")), "released, mixed, upgraded");
  });

for (const release of releases)
  test.serial(`a store goes back to ${release.name} on an empty directory, and not on its own`, async (t) => {
    const cluster = await startCluster(t);
    const cairn = await cluster.connect();
    await cairn.create("/file", "upgraded");
    await cluster.untilReplicated();
    const [store] = cluster.stores;
    await store.stop();
    store.command = release.command;
    await t.throwsAsync(store.start(), { message: /format/ });
    await store.exit();
    store.command = today.command;
    await store.start();
    t.like(await cluster.entriesOn(store), [{ path: "/file", damaged: false }], "the refusal changed nothing");

    for (const server of [...cluster.stores, ...cluster.nameservers]) {
      await server.stop();
      server.command = release.command;
      await server.start(server.role === "filestore" ? { dir: `${server.flags.dir}-empty` } : {});
      await cluster.untilReplicated();
    }
    await cairn.append("/file", ", and back");
    t.is(String(await cairn.readFile("/file")), "upgraded, and back");
  });
