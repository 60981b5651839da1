import test from "ava";
import { abortable, Channel, deferred, scope } from "#core/async.js";
import { NameServer } from "#proto/gen/cairn/v1/nameserver_pb.js";
import { GrpcTransport } from "#rpc/grpc-transport.js";
import { listen } from "#rpc/listener.js";
import { clientOf, routesOf } from "#rpc/service.js";
import { failedCall } from "#transfer/write-result.js";
import { startProxy } from "../integration/support/proxy.js";
import { eventually } from "../integration/support/wait.js";

/** More than Node's server lets one connection reset. */
const CALLS = 1600;

/** A server whose listing of "endless" never ends, and a check that a stream which was opened first still works. */
async function start(t) {
  const listener = await listen("127.0.0.1:0", NameServer.methods);
  const handlers = {
    async *list({ pattern }, { signal }) {
      yield {};
      if (pattern === "endless") await abortable(deferred().promise, signal);
    },
    async *lock(requests) {
      for await (const _ of requests) yield {};
    },
    findLeader: () => ({}),
    doDelete: (_, { signal }) => abortable(deferred().promise, signal),
  };
  listener.serve(routesOf(NameServer, handlers));
  const proxy = await startProxy(() => listener.address);
  const transport = new GrpcTransport();
  t.teardown(() => (transport.close(), listener.close(), proxy.close()));
  const nameserver = clientOf(transport, NameServer, proxy.address);
  const requests = new Channel();
  const answers = nameserver.lock(requests)[Symbol.asyncIterator]();
  const isKept = async () => (requests.push({}), !(await answers.next()).done);
  await isKept();
  return { nameserver, proxy, isKept };
}

test.serial("listings that are left at their last message all share one connection", async (t) => {
  const { nameserver, proxy, isKept } = await start(t);
  for (let n = 0; n < CALLS; n++) for await (const _ of nameserver.list({})) break;
  t.true(await isKept());
  t.is(proxy.connections.made, 1);
});

test.serial("streams that are abandoned end no other call, and leave no connections behind", async (t) => {
  const { nameserver, proxy, isKept } = await start(t);
  for (let n = 0; n < CALLS; n++) for await (const _ of nameserver.list({ pattern: "endless" })) break;
  const caller = scope();
  const open = () => nameserver.list({ pattern: "endless" }, caller)[Symbol.asyncIterator]().next();
  await Promise.all(Array.from({ length: CALLS }, open));
  caller.abort();
  await eventually(() => proxy.connections.open <= 2, { what: "all but the first and the last connection to close" });
  await nameserver.findLeader({});
  t.true(await isKept());
});

test.serial("a burst of calls never makes one that is under way look refused", async (t) => {
  const { nameserver } = await start(t);
  const calls = [nameserver.doDelete({}), ...Array.from({ length: 30_000 }, () => nameserver.doDelete({}))];
  const failure = await Promise.race([
    calls[0].catch((error) => error),
    Promise.allSettled(calls.slice(-1)).then(() => undefined),
  ]);
  for (const call of calls) call.catch(() => {});
  t.true(failure === undefined || failedCall(failure).uncertain, failure?.message);
});
