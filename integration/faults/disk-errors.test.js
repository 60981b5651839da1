// A full disk at chosen moments. These need no mounts, so they run everywhere.
import { readdir } from "node:fs/promises";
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
import { temporaryDirectory } from "../support/cluster.js";
import { bytesFor, digestOf, KiB, MiB } from "../support/data.js";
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
  heartbeatMs: 1000,
  maxUploads: 8,
  uploadIdleMs: HOUR_MS,
  uploadResumeMs: 100,
  scrubIntervalMs: HOUR_MS,
  scrubBytesPerSecond: 0,
};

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
      for (const [name, { entry }] of batch) failIf(entry?.tombstone ? "tombstone" : name, "SQLITE_FULL");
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
  return { cairn, stores, leader: peers.nameserver(address), onAll, failAt };
}

test.serial("no space for a blob or an index commit fails the write cleanly", async (t) => {
  const { cairn, onAll, failAt } = await stage(t);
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
