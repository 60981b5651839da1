import { ScalarType } from "@bufbuild/protobuf";
import { status } from "@grpc/grpc-js";
import test from "ava";
import fc from "fast-check";
import { Batch } from "#proto/gen/cairn/v1/batch_pb.js";
import { FileStore } from "#proto/gen/cairn/v1/filestore_pb.js";
import { NameServer } from "#proto/gen/cairn/v1/nameserver_pb.js";
import { encode } from "#rpc/codec.js";
import { GrpcTransport } from "#rpc/grpc-transport.js";
import { Peers } from "#rpc/peers.js";
import { pathOf } from "#rpc/transport.js";
import { bytesFor, digestOf, KiB } from "../support/data.js";
import { shareDevCluster } from "../support/dev.js";
import { rawCaller } from "../support/raw-grpc.js";

const SEED = 1;
const CALLS_PER_METHOD = 80;
const PATH = "/precious";
const CONTENT = bytesFor(PATH, 100 * KiB);
const HUGE = [10n ** 9n, 2n ** 53n, 2n ** 63n - 1n, 2n ** 63n, 2n ** 64n - 1n];
/** None has a port, so no server can be made to call anything outside its cluster. */
const ODD_TEXTS = ["", "/", "relative", "/nul\0", "__proto__", "/{a,[", "\u{10ffff}", "/".padEnd(5000, "x")];

shareDevCluster(test);

test.serial.before(async ({ context }) => {
  context.transport = new GrpcTransport();
  context.peers = new Peers(context.transport);
  context.leader = context.peers.nameserver(context.dev.address);
  // Twice, so that its revision is above the only version that these tests use and a leader has handed out.
  for (const content of ["", CONTENT]) context.file = await context.cairn.create(PATH, content);
  context.status = await context.leader.status({});
});
test.after.always(({ context }) => context.transport?.close());

const mostly = (usual, other) => fc.oneof({ weight: 4, arbitrary: usual }, other);
const oneOf = (values) => fc.constantFrom(...values);

/** Messages whose fields are plausible, extreme or missing, so that they get past the first checks. */
function arbitraryMessage(schema, known) {
  const model = {};
  for (const member of schema.members)
    model[member.localName] =
      member.kind === "oneof"
        ? fc.oneof(...member.fields.map((field) => arbitraryPart(field, known)))
        : mostly(arbitraryField(member, known), fc.constant(undefined));
  return fc.record(model, { noNullPrototype: true });
}

function arbitraryPart(field, known) {
  return arbitraryField(field, known).map((value) => ({ case: field.localName, value }));
}

function arbitraryField(field, known) {
  if (field.fieldKind === "map")
    return mostly(fc.constant({}), fc.dictionary(oneOf(ODD_TEXTS), oneOf(ODD_TEXTS), { noNullPrototype: true }));
  if (field.fieldKind === "enum") return oneOf([0, 1, 2, -1, 2 ** 31 - 1]);
  const one = field.message ? arbitraryMessage(field.message, known) : arbitraryScalar(field, known);
  return field.fieldKind === "list" ? fc.array(one, { maxLength: 2 }) : one;
}

function arbitraryScalar({ scalar, localName }, known) {
  switch (scalar) {
    case ScalarType.STRING:
      return known[localName] ? mostly(oneOf(known[localName]), oneOf(ODD_TEXTS)) : oneOf(ODD_TEXTS);
    case ScalarType.UINT64:
      return oneOf([0n, 1n, 1n, 1n, ...HUGE]);
    case ScalarType.INT64:
      return oneOf([0n, 1n, -1n, 2n ** 63n - 1n, -(2n ** 63n)]);
    case ScalarType.BOOL:
      return fc.boolean();
    case ScalarType.BYTES:
      return garbage;
    default:
      return oneOf([0, 1, 2 ** 32 - 1]);
  }
}

const garbage = fc.uint8Array({ maxLength: 40 }).filter((bytes) => !/:\d/.test(Buffer.from(bytes).toString("latin1")));

/** The messages of one call. A stream mostly begins as it should, since little else is looked at otherwise. */
function arbitraryCall({ input, methodKind }, known) {
  const encoded = (arbitrary) => arbitrary.map((message) => encode(input, message));
  const message = mostly(encoded(arbitraryMessage(input, known)), garbage);
  const any = fc.array(message, { maxLength: 3 });
  if (input.oneofs.length === 0 || methodKind === "unary") return mostly(fc.tuple(message), any);
  const opening = encoded(fc.record({ part: arbitraryPart(input.fields[0], known) }));
  return mostly(
    fc.tuple(opening, any).map(([first, rest]) => [first, ...rest]),
    any,
  );
}

function arbitraryBatch(service, knownFor) {
  const calls = service.methods.map((method) =>
    arbitraryCall(method, knownFor(method)).map(([request]) => ({ method: pathOf(method), request })),
  );
  const batch = fc.array(fc.oneof(...calls)).map((some) => encode(Batch.method.exchange.input, { calls: some }));
  return fc.array(mostly(batch, garbage), { maxLength: 2 });
}

async function assertUnharmed(t) {
  const { cairn, leader, peers, dev, file, status: before } = t.context;
  t.true(dev.running);
  const now = await leader.status({});
  t.like(now, { problem: "", complete: true, state: { term: before.state.term, storeIds: before.state.storeIds } });
  t.true(now.state.maxver < HUGE[0]);
  t.like(await cairn.stat(PATH), { revision: file.revision });
  for (const { address } of before.stores)
    t.is(digestOf((await peers.store(address).fetch({ path: PATH })).data), digestOf(CONTENT));
}

test.serial("every method of both servers answers malformed and extreme requests", async (t) => {
  const {
    dev,
    status: { state, stores },
  } = t.context;
  const addresses = stores.map(({ address }) => address);
  const known = {
    path: [PATH, "/other"],
    clusterId: [state.term.clusterId],
    chain: addresses,
    sources: addresses,
    uploadId: ["upload"],
  };
  // With the real values, these two would be a proper delete and a proper store.
  const knownFor = (method) =>
    ({
      doDelete: { path: ["/other"] },
      registerFilesAndTombstones: { storeId: ["id"], runId: ["run"], session: ["session"], address: addresses },
    })[method.localName] ?? known;

  for (const [service, address] of [
    [FileStore, addresses[0]],
    [NameServer, dev.address],
  ]) {
    const send = rawCaller(t, address);
    const calls = service.methods.map((method) => [method, arbitraryCall(method, knownFor(method))]);
    for (const [method, call] of [...calls, [Batch.method.exchange, arbitraryBatch(service, knownFor)]]) {
      const samples = fc.sample(call, { seed: SEED, numRuns: method.input.fields.length > 0 ? CALLS_PER_METHOD : 5 });
      for (const { code, details, metadata } of await Promise.all(samples.map((messages) => send(method, messages)))) {
        const about = `${method.name}: ${details}`;
        t.true(code === status.OK || metadata.get("cairn-failure-bin").length === 1, about);
        t.notRegex(
          details,
          /Cannot (read|convert|mix)|is not (a function|iterable)|out of range\. |SQLITE|index has failed/,
          about,
        );
      }
    }
  }
  await assertUnharmed(t);
});

test.serial("no version above /maxver and no epoch from the future is taken", async (t) => {
  const {
    leader,
    peers,
    status: { state, stores },
  } = t.context;
  const store = peers.store(stores[0].address);
  const refusalOf = (call) =>
    call.then(
      ({ result }) => result?.refusal,
      (error) => error,
    );
  for (const huge of [(await leader.status({})).state.maxver + 1n, ...HUGE]) {
    const entry = { path: PATH, revision: huge, version: huge };
    const header = { path: PATH, version: huge };
    for (const call of [
      () => store.put({ term: state.term, entry }),
      () => store.create([{ part: { case: "header", value: header } }, { part: { case: "commit", value: {} } }]),
      () => store.delete(header),
      () => store.copyFile({ path: PATH, entry }),
      () => leader.doDelete(header),
      () => leader.confirmWrite(entry),
    ])
      t.like(await refusalOf(call()), { code: "invalid" }, `${call} with ${huge}`);
    const future = {
      term: { clusterId: state.term.clusterId, epoch: huge },
      path: PATH,
      version: t.context.file.revision + 1n,
    };
    t.regex((await refusalOf(store.delete(future))).message, /is from epoch/);
  }
  for (const claim of [{ minver: HUGE[4] }, { maxver: HUGE[4] }, { term: { ...state.term, epoch: HUGE[4] } }]) {
    const value = {
      storeId: "id",
      runId: "run",
      session: "session",
      address: "127.0.0.1:0",
      disk: {},
      seen: { ...state, ...claim },
    };
    await t.throwsAsync(leader.registerFilesAndTombstones([{ part: { case: "header", value } }]), {
      code: "invalid",
      message: /no oracle can hold/,
    });
  }
  await assertUnharmed(t);
});

test.serial("after all of that, the file can be replaced and deleted, and collection runs", async (t) => {
  const { cairn, leader } = t.context;
  await cairn.create(PATH, "replaced");
  t.is(String(await cairn.readFile(PATH)), "replaced");
  await cairn.delete(PATH);
  t.like(await leader.collect({}), { blocker: "" });
  await t.throwsAsync(cairn.stat(PATH), { code: "not_found" });
});
