import { readdir } from "node:fs/promises";
import { join } from "node:path";
import test from "ava";
import { shareZooKeeper, startCluster, temporaryDirectory } from "../support/cluster.js";
import { freePort } from "../support/ports.js";
import { runCairn, toFlags } from "../support/processes.js";
import { assertRefused } from "../support/refusal.js";
import { eventually } from "../support/wait.js";

shareZooKeeper(test);

test.serial("servers say when they are ready, share no port or directory, and stop cleanly", async (t) => {
  const cluster = await startCluster(t, { stores: 1, nameserverFlags: { replicas: 1 } });
  const [store] = cluster.stores;
  for (const { role, readyLine, flags } of cluster.servers) {
    t.is(readyLine, `ready ${role} ${flags.listen}\n`);
    const dir = flags.dir && join(cluster.directory, "unused");
    assertRefused(t, await runCairn([role, ...toFlags({ ...flags, dir })]), 2, /port is in use/);
  }
  t.deepEqual(await readdir(cluster.directory), ["store-1"]);
  const second = await runCairn(["filestore", ...toFlags({ ...store.flags, listen: "127.0.0.1:0" })]);
  assertRefused(t, second, 2, /in use|another/i);
  t.like(await (await cluster.connect()).create("/file", "content"), { size: 7 });

  for (const server of cluster.servers) t.deepEqual(await server.stop(), { code: 0, signal: null });
  t.is(await cluster.znode("/leader"), undefined, "a standby need not wait for the session to expire");
});

// Not serial: it spends ten idle seconds, in which the next test can run.
test("servers give up on a ZooKeeper that is not there, and leave nothing behind", async (t) => {
  const flags = { zookeeper: `127.0.0.1:${await freePort()}`, listen: "127.0.0.1:0" };
  const parent = await temporaryDirectory(t);
  const commands = [
    ["nameserver", ...toFlags(flags)],
    ["filestore", ...toFlags({ ...flags, dir: join(parent, "store") })],
  ];
  for (const outcome of await Promise.all(commands.map((args) => runCairn(args))))
    assertRefused(t, outcome, 4, /ZooKeeper/);
  t.deepEqual(await readdir(parent), []);
});

test("every admin filestore command works, with a leader and without", async (t) => {
  // Fewer stores than replicas, so that the leader never drops a copy as surplus.
  const cluster = await startCluster(t, { stores: 2 });
  const [one, two] = cluster.stores;
  const admin = (store, ...args) => runCairn(["admin", "filestore", store.address, ...args], { input: "content" });
  const json = async (...args) => {
    const outcome = await admin(...args, "--json");
    t.like(outcome, { code: 0, stderr: "" });
    return outcome.json;
  };
  const cairn = await cluster.connect();

  async function exercise(path, [createFlags, deleteFlags] = [[], []]) {
    const [{ revision }] = await json(one, "create", "-", path, ...createFlags);
    const file = { path, revision, version: revision, tombstone: false, size: 7 };
    t.like(await admin(one, "read", path), { code: 0, stdout: "content" });
    t.like(await json(two, "copy", path, one.address), [file]);
    t.like(await json(one, "bump", path), [file], "the seal is not above it");
    const [tombstone] = await json(one, "delete", path, ...deleteFlags);
    t.true(tombstone.tombstone && tombstone.revision > revision);
    t.deepEqual(
      (await json(one, "list")).filter((entry) => entry.path === path),
      [tombstone],
    );
    return (await json(one, "stats"))[0];
  }

  const leader = await cluster.leader();
  t.like(await exercise("/led"), { leader: leader.address, files: 0, tombstones: 1 });
  await t.throwsAsync(cairn.stat("/led"), { code: "not_found" });
  await leader.stop();
  await eventually(async () => !(await cluster.peers.store(one.address).stats({})).leader);
  const revisions = ["8", "9"].map((revision) => ["--revision", revision]);
  t.like(await exercise("/alone", revisions), { leader: undefined, files: 0, tombstones: 2 });

  assertRefused(t, await admin(one, "delete", "/file"), 2, /name one with --revision/);
  assertRefused(t, await admin(one, "read", "/alone"), 3, /tombstone/);
  assertRefused(t, await admin(one, "copy", "/file", "host:port"), 2, /HOST:PORT/);
  assertRefused(t, await admin(leader, "stats"), 4, /Nothing answers/);
});
