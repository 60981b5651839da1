import { status } from "@grpc/grpc-js";
import test from "ava";
import { Channel } from "#core/async.js";
import { FileStore } from "#proto/gen/cairn/v1/filestore_pb.js";
import { NameServer } from "#proto/gen/cairn/v1/nameserver_pb.js";
import { GrpcTransport } from "#rpc/grpc-transport.js";
import { Peers } from "#rpc/peers.js";
import { bytesFor, KiB, MiB, toArray } from "../support/data.js";
import { shareDevCluster } from "../support/dev.js";
import { pathsIn } from "../support/files.js";
import { rawCaller } from "../support/raw-grpc.js";

shareDevCluster(test, { stores: 1, maxUploads: 2, uploadIdle: "3s" });

test.serial.beforeEach(async ({ context }) => {
  context.transport = new GrpcTransport();
  const peers = new Peers(context.transport);
  context.leader = peers.nameserver(context.dev.address);
  context.storeAddress = (await context.leader.status({})).stores[0].address;
  context.store = peers.store(context.storeAddress);
});
test.afterEach.always(({ context }) => context.transport?.close());

/** `invalid` is never tried again, so it is also what makes a refusal quick. */
const refusal = (message) => ({ code: "invalid", message });

test.serial("a message may take 4 MiB, and a Put or a Fetch 256 KiB", async (t) => {
  const { dev, cairn, leader, store, storeAddress } = t.context;
  for (const [address, method] of [
    [dev.address, NameServer.method.doRead],
    [storeAddress, FileStore.method.create],
  ])
    t.like(await rawCaller(t, address)(method, [Buffer.alloc(4 * MiB + 1)]), { code: status.RESOURCE_EXHAUSTED });
  await t.throwsAsync(async () => store.put({ data: Buffer.alloc(4 * MiB) }), refusal(/the limit is 4194304/));

  const { term, version } = await leader.doCreate({ path: "/put" });
  const entry = { path: "/put", revision: version, version };
  await t.throwsAsync(store.put({ term, entry, data: Buffer.alloc(256 * KiB + 1) }), refusal(/use Create/));
  await cairn.create("/fetch", Buffer.alloc(256 * KiB + 1));
  await t.throwsAsync(store.fetch({ path: "/fetch" }), refusal(/use Read/));
  t.is((await store.fetch({ path: "/fetch", offset: 1n })).data.length, 256 * KiB);
});

test.serial("attributes may take 8 KiB", async (t) => {
  const { leader, store } = t.context;
  const path = "/attributes";
  const { term, version } = await leader.doCreate({ path });
  const [most, tooMany] = [0, 1].map((extra) => ({ a: "é".repeat(4095), b: "x".repeat(extra) }));
  const put = (attributes) => store.put({ term, entry: { path, revision: version, version, attributes } });
  await t.throwsAsync(put(tooMany), refusal(/8193 bytes/));
  // Refused at the header, while the stream is still open.
  const requests = new Channel();
  requests.push({ part: { case: "header", value: { term, path, version, attributes: tooMany } } });
  await t.throwsAsync(store.create(requests), refusal(/8193 bytes/));
  t.like(await put(most), { result: { acknowledged: true } });
  t.deepEqual((await leader.doRead({ path })).entry.attributes, most);
});

test.serial("a path may take 2,048 bytes, and a pattern 4,096", async (t) => {
  const { cairn, leader, store } = t.context;
  const longest = `/${"é".repeat(1023)}x`;
  await cairn.create(longest, "content");
  const path = `${longest}x`;
  for (const call of [
    () => cairn.create(path, ""),
    () => leader.doCreate({ path }),
    () => leader.doRead({ path }),
    () => leader.doDelete({ path }),
    () => store.put({ entry: { path, revision: 1n, version: 1n } }),
    () => store.delete({ path, version: 1n }),
    () => store.copyFile({ path }),
    () => toArray(store.read({ path })),
  ])
    await t.throwsAsync(call, refusal(/2049 bytes long/));

  t.deepEqual(await pathsIn(cairn, longest), [longest]);
  t.deepEqual(await pathsIn(cairn, "/".padEnd(4096, "x")), []);
  for (const pattern of ["/".padEnd(4097, "x"), `/${"{a,b}".repeat(9)}`, `/${"*a".repeat(129)}`])
    await t.throwsAsync(toArray(leader.list({ pattern })), refusal(/pattern/));
});

test.serial("uploads beyond --max-uploads are turned away, and those idle for --upload-idle are dropped", async (t) => {
  const { cairn, store } = t.context;
  async function open(uploadId) {
    const requests = new Channel();
    requests.push({ part: { case: "open", value: { uploadId } } });
    const responses = store.upload(requests)[Symbol.asyncIterator]();
    await responses.next();
    return responses;
  }
  const idle = await Promise.all(["one", "two"].map(open));
  await t.throwsAsync(open("three"), { code: "unavailable", message: /limit of 2 uploads/ });
  t.like(await cairn.create("/small", "needs no slot"), { size: 13 });
  const waiting = cairn.create("/waiting", bytesFor("waiting", MiB));
  await Promise.all(idle.map((responses) => t.throwsAsync(responses.next(), refusal(/sent nothing for 3 s/))));
  t.like(await waiting, { size: MiB }, "the library waits for a slot");
});
