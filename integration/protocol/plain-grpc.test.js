import { crc32 } from "node:zlib";
import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import { credentials, makeGenericClientConstructor, status } from "@grpc/grpc-js";
import test from "ava";
import { FileStore } from "#proto/gen/cairn/v1/filestore_pb.js";
import { NameServer } from "#proto/gen/cairn/v1/nameserver_pb.js";
import { bytesFor, MiB, toArray } from "../support/data.js";
import { shareDevCluster } from "../support/dev.js";
import { freePort } from "../support/ports.js";

shareDevCluster(test);

/** What a code generator would make of the service, with none of Cairn's own transport. */
function plainClient(t, service, address) {
  const definitions = service.methods.map(({ name, methodKind, input, output }) => ({
    originalName: name,
    path: `/${service.typeName}/${name}`,
    requestStream: ["client_streaming", "bidi_streaming"].includes(methodKind),
    responseStream: ["server_streaming", "bidi_streaming"].includes(methodKind),
    requestSerialize: (message) => Buffer.from(toBinary(input, create(input, message))),
    responseDeserialize: (bytes) => fromBinary(output, bytes),
  }));
  const Client = makeGenericClientConstructor(Object.fromEntries(definitions.map((one) => [one.originalName, one])));
  const client = new Client(address, credentials.createInsecure(), { "grpc.enable_http_proxy": 0 });
  t.teardown(() => client.close());
  const answer = (call) =>
    new Promise((resolve, reject) => call((error, response) => (error ? reject(error) : resolve(response))));
  return {
    unary: (name, request) => answer((done) => client[name](request, done)),
    receive: (name, request) => toArray(client[name](request)),
    send: (name, parts) =>
      answer((done) => {
        const call = client[name](done);
        for (const [kind, value] of parts) call.write({ part: { case: kind, value } });
        call.end();
      }),
  };
}

const commitOf = (bytes) => ["commit", { size: BigInt(bytes.length), checksum: crc32(bytes) }];

async function entryOn(store, path) {
  const pages = await store.receive("ListFilesAndTombstones", {});
  return pages.flatMap(({ entries }) => entries).find(({ entry }) => entry.path === path)?.entry;
}

async function beginCreate(t, path) {
  const nameserver = plainClient(t, NameServer, t.context.dev.address);
  const { term, version, chain } = await nameserver.unary("DoCreate", { path });
  const stores = chain.map((address) => plainClient(t, FileStore, address));
  return { nameserver, stores, chain, version, header: { term, path, version, chain: chain.slice(1) } };
}

test.serial("DoCreate, Create, DoRead, Read, List, DoDelete and ListFilesAndTombstones", async (t) => {
  const [path, bytes] = ["/plain", bytesFor("plain", MiB)];
  const { nameserver, stores, chain, version, header } = await beginCreate(t, path);
  const { result } = await stores[0].send("Create", [["header", header], ["data", bytes], commitOf(bytes)]);
  t.like(result, { acknowledged: true, holders: chain });

  const { entry, replicas } = await nameserver.unary("DoRead", { path });
  t.deepEqual(replicas.sort(), chain.toSorted());
  t.like(entry, { revision: version, version, size: BigInt(MiB), checksum: crc32(bytes) });
  const [first, ...pieces] = await stores[2].receive("Read", { path, revision: version, offset: 5n });
  t.deepEqual(first.part, { case: "header", value: entry });
  t.true(Buffer.concat(pieces.map(({ part }) => part.value)).equals(bytes.subarray(5)));
  const pages = await nameserver.receive("List", { pattern: "/pl*" });
  t.deepEqual(
    pages.flatMap(({ items }) => items.map((item) => item.entry)),
    [entry],
  );

  const { revision } = await nameserver.unary("DoDelete", { path });
  await t.throwsAsync(nameserver.unary("DoRead", { path }), { code: status.NOT_FOUND });
  const held = await Promise.all(stores.map((store) => entryOn(store, path)));
  t.true(held.filter((copy) => copy.tombstone && copy.revision === revision).length >= 2);
});

test.serial("CopyFile, BumpVersion and Delete", async (t) => {
  const [path, bytes] = ["/direct", Buffer.from("content")];
  const { nameserver, stores, chain, version, header } = await beginCreate(t, path);
  await stores[0].send("Create", [["header", { ...header, chain: [] }], ["data", bytes], commitOf(bytes)]);
  const { entry } = await stores[1].unary("CopyFile", { path, sources: [chain[0]] });
  t.like(entry, { revision: version, checksum: crc32(bytes) });

  const bump = { version: version + 1n, entries: [{ path, revision: version }] };
  t.like(await stores[1].unary("BumpVersion", bump), { bumped: 0 });
  t.like(await entryOn(stores[1], path), { version }, "nothing is raised above the seal");

  const fresh = await nameserver.unary("DoCreate", { path: "/never-written" });
  await stores[0].unary("Delete", { term: fresh.term, path: "/never-written", version: fresh.version });
  t.like(await entryOn(stores[0], "/never-written"), { tombstone: true, revision: fresh.version });
});

test.serial("a Create without a commit, or with a wrong one, stores nothing", async (t) => {
  const [path, bytes] = ["/uncommitted", bytesFor("uncommitted", MiB)];
  const { nameserver, stores, header } = await beginCreate(t, path);
  const sent = [
    ["header", header],
    ["data", bytes],
  ];
  await t.throwsAsync(stores[0].send("Create", sent), { code: status.INVALID_ARGUMENT, message: /without a commit/ });
  await t.throwsAsync(stores[0].send("Create", [...sent, commitOf(bytesFor("other", MiB))]), {
    code: status.DATA_LOSS,
  });
  for (const store of stores) t.is(await entryOn(store, path), undefined);
  await t.throwsAsync(nameserver.unary("DoRead", { path }), { code: status.NOT_FOUND });
});

// Last, because it leaves the cluster with a store that does not exist.
test.serial("RegisterFilesAndTombstones, HeartBeat and AddFileOrTombstone", async (t) => {
  const nameserver = plainClient(t, NameServer, t.context.dev.address);
  const { version } = await nameserver.unary("DoCreate", { path: "/reported" });
  const { state: seen } = await nameserver.unary("Status", {});
  const reportOf = (path) => ({ entry: { path, revision: version, version } });
  const [storeId, session, address] = ["0123456789abcdef", "session", `127.0.0.1:${await freePort()}`];
  const { state } = await nameserver.send("RegisterFilesAndTombstones", [
    ["header", { storeId, runId: "run", session, address, disk: {}, seen }],
    ["page", { reports: [reportOf("/registered")] }],
    ["complete", true],
  ]);
  t.true(state.storeIds.includes(storeId));
  await nameserver.unary("AddFileOrTombstone", { session, sequence: 1n, reports: [reportOf("/reported")] });
  await nameserver.unary("HeartBeat", { session, disk: { usedBytes: 7n } });
  const { stores } = await nameserver.unary("Status", {});
  t.like(
    stores.find(({ id }) => id === storeId),
    { state: "up", files: 2n, disk: { usedBytes: 7n } },
  );
});
