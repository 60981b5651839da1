// Disks that fail at chosen moments. These need no mounts, so they run everywhere.
import { once } from "node:events";
import { mkdir, readdir, rename } from "node:fs/promises";
import { createConnection } from "node:net";
import { join } from "node:path";
import test from "ava";
import { connect } from "cairnfs";
import { systemRuntime } from "#core/runtime.js";
import { openDirectory } from "#filestore/disk/directory.js";
import { startFileStore } from "#filestore/filestore.js";
import { startNameServer } from "#nameserver/nameserver.js";
import { MemoryOracle } from "#oracle/embedded/memory.js";
import { FileStore } from "#proto/gen/cairn/v1/filestore_pb.js";
import { NameServer } from "#proto/gen/cairn/v1/nameserver_pb.js";
import { GrpcTransport } from "#rpc/grpc-transport.js";
import { listen } from "#rpc/listener.js";
import { Peers } from "#rpc/peers.js";
import { shareZooKeeper, startCluster, temporaryDirectory } from "../support/cluster.js";
import { bytesFor, digestOf, KiB, MiB } from "../support/data.js";
import { limit } from "../support/limits.js";
import { runCairn, toFlags } from "../support/processes.js";
import { assertRefused } from "../support/refusal.js";
import { eventually } from "../support/wait.js";

const OLD = bytesFor("old", 300 * KiB);
const HOUR_MS = 3_600_000;
const LEADER = {
  replicas: 3,
  heartbeatMs: 1000,
  startupWaitMs: 10_000,
  gcIntervalMs: HOUR_MS,
  gcAgeMs: 0,
  gcVersions: 10,
  repairDelayMs: 100,
};
const STORE = {
  heartbeatMs: 100,
  maxUploads: 8,
  uploadIdleMs: HOUR_MS,
  uploadResumeMs: 100,
  scrubIntervalMs: HOUR_MS,
  scrubBytesPerSecond: 0,
};

shareZooKeeper(test);

/** The disk, failing at each step that is in `fault.steps`: an index command's name, or create, append or flush. */
function withFault(disk, fault) {
  const failIf = (step, code) => {
    if (!fault.steps.includes(step)) return;
    fault.hits++;
    throw Object.assign(new Error("no space left"), { code });
  };
  const create = async (id) => {
    failIf("create", "ENOSPC");
    const file = await disk.files.create(id);
    return {
      close: () => file.close(),
      flush: async () => (failIf("flush", "ENOSPC"), file.flush()),
      append: async (bytes) => (await file.append(bytes), failIf("append", "ENOSPC")),
    };
  };
  return {
    ...disk,
    files: { create, open: (id) => disk.files.open(id), remove: (ids) => disk.files.remove(ids) },
    async commit(batch) {
      for (const [name, { entry } = {}] of batch) failIf(entry?.tombstone ? "tombstone" : name, "SQLITE_FULL");
      return disk.commit(batch);
    },
  };
}

async function stage(t) {
  const directory = await temporaryDirectory(t);
  const [oracle, transport] = [new MemoryOracle(), new GrpcTransport()];
  const peers = new Peers(transport);
  t.teardown(() => transport.close());
  async function serve(service, start) {
    const listener = await listen("127.0.0.1:0", service.methods);
    const { address } = listener;
    const server = start({ runtime: systemRuntime(), transport, oracle, session: await oracle.connect(), address });
    listener.serve(server.routes);
    server.failed.then((error) => t.fail(error.message));
    t.teardown(() => (listener.close(), server.stop()));
    return address;
  }
  async function addStore(name) {
    const disk = await openDirectory(join(directory, name), name);
    t.teardown(() => disk.close());
    const fault = { steps: [], hits: 0 };
    const address = await serve(FileStore, (parts) =>
      startFileStore({ ...parts, disk: withFault(disk, fault) }, STORE),
    );
    const blobs = async () =>
      (await readdir(join(directory, name, "blobs"), { recursive: true, withFileTypes: true })).filter((one) =>
        one.isFile(),
      );
    return { fault, blobs, stats: () => peers.store(address).stats({}) };
  }
  const address = await serve(NameServer, (parts) => startNameServer({ ...parts, machine: "test" }, LEADER));
  const stores = await Promise.all(["a", "b", "c"].map(addStore));
  const onAll = (check) =>
    eventually(async () => (await Promise.all(stores.map(check))).every(Boolean), { what: String(check) });
  await onAll(async ({ stats }) => (await stats()).leader);
  const cairn = await connect({ nameserver: address, timeoutMs: 30_000 });
  t.teardown(() => cairn.close());
  await cairn.create("/old", OLD);
  await onAll(async ({ stats }) => (await stats()).files === 1n);
  const failAt = (...steps) => stores.forEach(({ fault }) => (fault.steps = steps));
  const leader = peers.nameserver(address);
  /** Until then the leader would refuse the next write itself. */
  const recover = async () => {
    failAt();
    await onAll(async ({ stats }) => !(await stats()).disk.problem);
    await eventually(async () => (await leader.status({})).stores.every(({ problem }) => !problem));
  };
  return { cairn, stores, leader, onAll, failAt, recover };
}

test.serial("no space for a blob or an index commit fails the write cleanly", async (t) => {
  const { cairn, onAll, failAt, recover } = await stage(t);
  const cases = [
    ["put", KiB],
    ...["announceBlob", "create", "append", "flush", "put"].flatMap((step) => [
      [step, 100 * KiB],
      [step, MiB],
    ]),
  ];
  for (const [step, size] of cases) {
    failAt(step);
    const error = await t.throwsAsync(
      cairn.create("/old", bytesFor("new", size)),
      { code: "no_space" },
      `${step} ${size}`,
    );
    t.false(error.outcomeUnknown, `${step} ${size}`);
    t.is(digestOf(await cairn.readFile("/old")), digestOf(OLD));
    await onAll(async ({ blobs }) => (await blobs()).length === 1);
    await recover();
  }
  failAt("tombstone");
  await t.throwsAsync(cairn.delete("/old"), { code: "no_space" });
  t.is(digestOf(await cairn.readFile("/old")), digestOf(OLD));
  failAt("create", "put");
  await cairn.delete("/old");
  await onAll(async ({ blobs }) => (await blobs()).length === 0);
});

test.serial("a write goes round one full store, which gets its copy once it has room", async (t) => {
  const { cairn, stores, onAll } = await stage(t);
  const bytes = bytesFor("new", MiB);
  stores[0].fault.steps = ["append"];
  await cairn.create("/new", bytes);
  t.true(stores[0].fault.hits > 0);
  t.is((await cairn.stat("/new")).replicas.length, 2);
  stores[0].fault.steps = [];
  await onAll(async ({ stats, blobs }) => (await stats()).files === 2n && (await blobs()).length === 2);
  t.is(digestOf(await cairn.readFile("/new")), digestOf(bytes));
});

test.serial("no space in a sweep delays it, and loses nothing", async (t) => {
  const { cairn, stores, leader, onAll, failAt } = await stage(t);
  await cairn.create("/deleted", OLD);
  failAt("sweep");
  await cairn.delete("/deleted");
  const round = leader.collect({});
  await onAll(({ fault }) => fault.hits > 0);
  t.regex((await leader.status({})).collectionBlocker, /has not finished sweeping/);
  t.like(await stores[0].stats(), { files: 1n, tombstones: 1n });
  await t.throwsAsync(cairn.stat("/deleted"), { code: "not_found" });
  await onAll(async ({ blobs }) => (await blobs()).length === 1);

  failAt();
  t.like(await round, { blocker: "", tombstones: 1n });
  await onAll(async ({ stats }) => (await stats()).tombstones === 0n);
  t.is(digestOf(await cairn.readFile("/old")), digestOf(OLD));
});

test.serial("a store outlasts refused writes and a lack of descriptors, and stops if its disk goes", async (t) => {
  const cluster = await startCluster(t);
  const cairn = await cluster.connect();
  const [store] = cluster.stores;
  const untilShown = (check) =>
    cluster.untilStatus(({ stores }) => check(stores.find(({ address }) => address === store.address)), String(check));
  const untilWell = () => untilShown(({ state, problem }) => state === "up" && !problem);
  for (const path of ["/old", "/deleted"]) await cairn.create(path, OLD);
  await cluster.untilReplicated();

  const allowWrites = limit(store, "fsize", 0);
  await cairn.create("/new", OLD);
  await untilShown(({ problem }) => /size of a file.*EFBIG/.test(problem));
  await cairn.delete("/deleted");
  t.like(await cluster.collect(), { tombstones: 1n });
  t.is((await cluster.peers.store(store.address).fetch({ path: "/old", length: 10n })).data.length, 10);
  allowWrites();
  await untilWell();
  t.deepEqual([...(await cluster.untilReplicated()).keys()].sort(), ["/new", "/old"]);

  const most = (await readdir(`/proc/${store.pid}/fd`)).length + 20;
  limit(store, "nofile", most);
  const [host, port] = store.address.split(":");
  const callers = Array.from({ length: 40 }, () => createConnection(port, host).on("error", () => {}));
  t.teardown(() => callers.forEach((socket) => socket.destroy()));
  await Promise.any(callers.map((socket) => once(socket, "close")));
  await untilShown(({ problem, disk }) => problem.includes(`limit of ${most} open files`) && disk.freeBytes === 0n);
  for (const socket of callers) socket.destroy();
  await untilWell();
  for (const cause of ["EFBIG", `limit of ${most} open files`])
    t.is(store.log.split("\n").filter((line) => line.includes("takes no new files") && line.includes(cause)).length, 1);

  const { dir } = store.flags;
  const exited = store.exit();
  await rename(dir, `${dir}.away`);
  await mkdir(dir);
  t.like(await exited, { code: 4 });
  t.regex(store.log, /has been unmounted, moved or removed/);
  t.deepEqual(await readdir(dir), []);

  const flags = toFlags({ ...store.flags, dir: `${dir}.away` });
  const refused = await runCairn(["filestore", ...flags], { launcher: ["prlimit", "--fsize=0"], timeout: 30_000 });
  assertRefused(t, refused, 2, /Cannot keep a store in .*size of a file.*EFBIG/);
});
