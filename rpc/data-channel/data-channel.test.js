import { once } from "node:events";
import { connect } from "node:net";
import { setImmediate } from "node:timers/promises";
import test from "ava";
import fc from "fast-check";
import { Channel, deferred, onAbort } from "#core/async.js";
import { allocate, release } from "#core/buffers.js";
import { CairnError } from "#core/errors.js";
import { MAX_MESSAGE_BYTES, MiB } from "#core/limits.js";
import { FileStore } from "#proto/gen/cairn/v1/filestore_pb.js";
import { FrameKind, FrameParser, headerOf } from "#rpc/data-channel/frames.js";
import { GrpcTransport } from "#rpc/grpc-transport.js";
import { listen } from "#rpc/listener.js";
import { clientOf, routesOf } from "#rpc/service.js";
import { freePort } from "../../integration/support/ports.js";
import { startProxy } from "../../integration/support/proxy.js";
import { eventually } from "../../integration/support/wait.js";

const LINK_TIMEOUT_MS = 1000;
const PIECE = { part: { case: "data", value: Buffer.alloc(MiB, 7) } };

async function serve(t, handlers, { serverMs = LINK_TIMEOUT_MS, callerMs = LINK_TIMEOUT_MS } = {}) {
  const listener = await listen("127.0.0.1:0", FileStore.methods, serverMs);
  listener.serve(routesOf(FileStore, handlers));
  const proxy = await startProxy(() => listener.address);
  const transport = new GrpcTransport(callerMs);
  t.teardown(() => (transport.close(), listener.close(), proxy.close()));
  return { listener, proxy, transport, store: clientOf(transport, FileStore, proxy.address) };
}

/** Resolves once two links in a row have been given up. */
async function outlastTimeout(t) {
  for (const _ of [1, 2]) {
    const other = await serve(t, { upload: () => new Channel() });
    other.proxy.cut();
    await t.throwsAsync(all(other.store.upload([])));
  }
}

async function all(messages) {
  const found = [];
  for await (const message of messages) found.push(message);
  return found;
}

test("frames come out whole however their bytes are cut, and wherever those are put", (t) => {
  const payloads = fc.array(fc.oneof(fc.nat(10), fc.nat(100_000)).map((size) => Buffer.alloc(size, `${size}.`)));
  const cuts = fc.array(fc.oneof(fc.integer({ min: 1, max: 9 }), fc.integer({ min: 1, max: 70_000 })));
  const property = fc.property(payloads, cuts, fc.boolean(), (sent, lengths, direct) => {
    let rest = Buffer.concat(sent.flatMap((payload) => [headerOf(FrameKind.Message, payload.length), payload]));
    const [parser, received] = [new FrameParser(), []];
    while (rest.length > 0) {
      const target = direct ? parser.nextBuffer() : Buffer.alloc(rest.length);
      const count = rest.copy(target, 0, 0, lengths.pop() ?? rest.length);
      received.push(...parser.take(target.subarray(0, count)));
      rest = rest.subarray(count);
    }
    t.true(received.length === sent.length && received.every(({ payload }, index) => payload.equals(sent[index])));
  });
  fc.assert(property, { seed: 1 });
});

test("a failure arrives with its code, though the caller is still sending", async (t) => {
  const { store } = await serve(t, {
    upload() {
      throw new CairnError("no_space", "It is full.");
    },
  });
  function* endless() {
    for (;;) yield { part: { case: "piece", value: { data: PIECE.part.value } } };
  }
  await t.throwsAsync(all(store.upload(endless())), { code: "no_space", message: "It is full." });
});

test("a slow reader holds the sender back, and is not taken for dead", async (t) => {
  let sent = 0;
  const { store } = await serve(t, {
    async *read() {
      for (; sent < 100; sent++) yield PIECE;
    },
  });
  const pieces = store.read({})[Symbol.asyncIterator]();
  await pieces.next();
  // Each of these takes a link timeout to fail.
  for (let times = 0; times < 2; times++) {
    const other = await serve(t, { upload: () => new Channel() });
    other.proxy.cut();
    await t.throwsAsync(all(other.store.upload([])));
  }
  t.true(sent < 50);
  t.is((await all({ [Symbol.asyncIterator]: () => pieces })).length, 99);
});

test("a long call outlasts the link timeout of either end, however much longer the other's is", async (t) => {
  const stats = () => outlastTimeout(t).then(() => ({ storeId: "alive" }));
  const ends = await Promise.all([{ serverMs: 60_000 }, { callerMs: 60_000 }].map((slow) => serve(t, { stats }, slow)));
  for (const { storeId } of await Promise.all(ends.map(({ store }) => store.stats({})))) t.is(storeId, "alive");
});

test("a sender with a short link timeout waits for a reader that has stalled", async (t) => {
  const { store } = await serve(t, { read: () => Array(40).fill(PIECE) }, { callerMs: 60_000 });
  let pieces = 0;
  for await (const _ of store.read({})) if (++pieces === 1) await outlastTimeout(t);
  t.is(pieces, 40);
});

test("both ends notice a partition, and the server never takes it for the end of the stream", async (t) => {
  const outcome = deferred();
  const { store, proxy } = await serve(t, {
    async *upload(requests) {
      yield {};
      await all(requests).then(outcome.resolve, outcome.reject);
    },
  });
  const responses = store.upload(new Channel())[Symbol.asyncIterator]();
  await responses.next();
  proxy.cut();
  const [here, there] = await Promise.all([t.throwsAsync(responses.next()), t.throwsAsync(outcome.promise)]);
  t.deepEqual([here.reason, there.reason], ["no_answer", "no_answer"]);
});

test("a caller that stops reading cancels the handler", async (t) => {
  let [aborted, cleanedUp] = [false, false];
  const { store } = await serve(t, {
    async *read(_, { signal }) {
      onAbort(signal, () => (aborted = true));
      try {
        for (;;) yield PIECE;
      } finally {
        cleanedUp = true;
      }
    },
  });
  for await (const _ of store.read({})) break;
  t.true(await eventually(() => aborted && cleanedUp));
});

test("one connection carries call after call, whatever their handlers left unread", async (t) => {
  const { store, proxy } = await serve(t, {
    async *read({ path }) {
      yield { part: { case: "data", value: Buffer.from(path) } };
    },
    async *upload(requests) {
      const messages = requests[Symbol.asyncIterator]();
      const { value } = await messages.next();
      if (value.part.value.uploadId === "pending") messages.next().catch(() => {});
      yield {};
    },
  });
  for (const uploadId of ["unread", "pending", "unread"]) {
    const opens = Array(3).fill({ part: { case: "open", value: { uploadId } } });
    t.is((await all(store.upload(opens))).length, 1);
    t.is(String((await all(store.read({ path: uploadId })))[0].part.value), uploadId);
  }
  t.is(proxy.connections.made, 1);
  await eventually(() => proxy.connections.open === 0, { what: "the idle connection to close" });
});

test("a connection is not used again after a failure, nor while its caller is still sending", async (t) => {
  const { store, proxy } = await serve(t, {
    read() {
      throw new CairnError("not_found", "It is gone.");
    },
    async *upload() {
      yield {};
    },
  });
  for (let times = 0; times < 2; times++) {
    await t.throwsAsync(all(store.read({})), { code: "not_found" });
    t.is((await all(store.upload(new Channel()))).length, 1);
  }
  t.is(proxy.connections.made, 4);
});

test("calls and answers that share a frame keep their bytes until each is done with them", async (t) => {
  const { store } = await serve(t, {
    async put({ data, chain: [mark] }) {
      for (let turns = Number(mark); turns > 0; turns--) await setImmediate();
      return { result: { acknowledged: data.length === 40_000 && data.every((byte) => byte === Number(mark)) } };
    },
    fetch: ({ offset }) => ({ data: allocate(40_000).fill(Number(offset)) }),
  });
  const marks = Array.from({ length: 60 }, (_, index) => (index * 7) % 60);
  const puts = marks.map((mark) => {
    const data = allocate(40_000).fill(mark);
    const answer = store.put({ data, chain: [String(mark)] });
    release(data);
    return answer;
  });
  for (const { result } of await Promise.all(puts)) t.true(result.acknowledged);
  const answers = await Promise.all(marks.map((mark) => store.fetch({ offset: BigInt(mark) })));
  for (const [index, { data }] of answers.entries()) {
    t.true(data.equals(Buffer.alloc(40_000, marks[index])));
    release(data);
  }
  t.true(answers.every(({ data }) => data.length === 0));
});

test("a unary call is unsent if its server takes the connection and never answers", async (t) => {
  let calls = 0;
  const { store, proxy } = await serve(t, { stats: () => (calls++, {}) });
  proxy.cut("down");
  t.is((await t.throwsAsync(store.stats({}))).reason, "unsent");
  t.is(calls, 0);
});

test("a call that never connected is known to be unsent", async (t) => {
  const { transport } = await serve(t, {});
  const error = await t.throwsAsync(all(clientOf(transport, FileStore, `127.0.0.1:${await freePort()}`).read({})));
  t.is(error.reason, "unsent");
});

test("an unknown method, an oversized frame and silence each end only their own connection", async (t) => {
  const { listener, store } = await serve(t, { stats: () => ({ storeId: "alive" }) });
  const answerTo = async (bytes) => {
    const socket = connect(Number(listener.address.split(":")[1]), "127.0.0.1");
    const chunks = [];
    socket.on("data", (chunk) => chunks.push(chunk)).write(bytes);
    await once(socket, "close");
    return Buffer.concat(chunks).toString();
  };
  const [unknown, oversized, silent] = await Promise.all(
    [
      Buffer.concat([headerOf(FrameKind.Open, 2), Buffer.from("/x")]),
      headerOf(FrameKind.Open, MAX_MESSAGE_BYTES + 1),
      Buffer.alloc(0),
    ].map(answerTo),
  );
  t.regex(unknown, /has no method "\/x"/);
  t.deepEqual([oversized, silent], ["", ""]);
  t.is((await store.stats({})).storeId, "alive");
});
