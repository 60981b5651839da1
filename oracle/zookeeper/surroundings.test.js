// ZooKeeper servers that are silent, full or slow to look up, and an ensemble with unusual settings.
import dns from "node:dns/promises";
import { syncBuiltinESMExports } from "node:module";
import test from "ava";
import { systemClock } from "#core/runtime.js";
import { Lease } from "#nameserver/leadership/election.js";
import { ZooKeeperConnection } from "#oracle/zookeeper/connection.js";
import { ZooKeeperOracle } from "#oracle/zookeeper/zookeeper.js";
import { startProxy } from "../../integration/support/proxy.js";
import { eventually } from "../../integration/support/wait.js";
import { startZooKeeper } from "../../integration/support/zookeeper.js";

const UNAVAILABLE = { name: "CairnError", code: "unavailable" };

let zooKeeper;
test.before(async () => (zooKeeper = await startZooKeeper()));
test.after.always(() => zooKeeper?.stop());

async function sessionAt(t, addresses, options) {
  const connectString = `${addresses}/cairn`;
  const oracle = new ZooKeeperOracle({ connectString, sessionTimeoutMs: 10_000, createChroot: true, ...options });
  const session = await oracle.connect();
  t.teardown(() => session.close());
  return session;
}

async function proxyTo(t, address) {
  const proxy = await startProxy(() => address);
  t.teardown(() => proxy.close());
  return proxy;
}

/** Answers every look-up with loopback, except that those of the `slow` names never end. */
function resolver(t) {
  const [{ lookup }, slow, stuck] = [dns, new Set(), []];
  dns.lookup = (name) =>
    slow.has(name) ? new Promise(() => stuck.push(name)) : Promise.resolve([{ address: "127.0.0.1", family: 4 }]);
  syncBuiltinESMExports();
  t.teardown(() => ((dns.lookup = lookup), syncBuiltinESMExports()));
  return { slow, stuck };
}

/** Takes /leader and keeps its lease. `lapses` counts the looks at which that was not valid. */
async function lead(t, session) {
  await session.create("/leader", "", "ephemeral");
  const lease = new Lease({ clock: systemClock, session, signal: session.ended });
  await lease.renew();
  const leader = { lease, renewals: 0, lapses: 0 };
  lease.keep(() => leader.renewals++).catch(() => {});
  const timer = setInterval(() => lease.valid || leader.lapses++, 10);
  t.teardown(() => clearInterval(timer));
  return leader;
}

test.serial("a slow look-up holds up no other server, at the start or later, and is not repeated", async (t) => {
  const { slow, stuck } = resolver(t);
  const proxy = await proxyTo(t, zooKeeper.connectString);
  const hosts = ["slow.invalid:1", proxy.address.replace("127.0.0.1", "fine.invalid")];
  slow.add("slow.invalid");
  const sessions = await Promise.all([1, 2, 3].map(() => sessionAt(t, hosts)));

  slow.add("fine.invalid");
  proxy.reset();
  await eventually(() => stuck.length >= 2);
  for (const session of sessions) await eventually(() => session.sync().then(() => true));
  t.deepEqual(stuck, ["slow.invalid", "fine.invalid"]);
  await t.throwsAsync(sessionAt(t, hosts[0], { connectTimeoutMs: 1000 }), {
    ...UNAVAILABLE,
    message: /no address was found for slow\.invalid/,
  });
  await proxy.close();
});

test.serial("a server that has too many connections from this machine is named, with the remedy", async (t) => {
  const full = await startZooKeeper({ settings: ["maxClientCnxns=2"] });
  t.teardown(() => full.stop());
  for (const _ of [1, 2]) await sessionAt(t, full.connectString);
  const { message } = await t.throwsAsync(sessionAt(t, full.connectString, { connectTimeoutMs: 1500 }), UNAVAILABLE);
  t.regex(message, /raise maxClientCnxns/);
  t.notRegex(message, /check the address/);
});

test.serial("a silent server holds up a dial or a watch only briefly, and costs no lease", async (t) => {
  const [first, second] = [await proxyTo(t, zooKeeper.connectString), await proxyTo(t, zooKeeper.connectString)];
  const both = [first.address, second.address];
  const direct = await sessionAt(t, zooKeeper.connectString);
  second.cut();
  const dialledMs = performance.now();
  const [session] = await Promise.all(Array.from({ length: 8 }, () => sessionAt(t, both)));
  t.true(performance.now() - dialledMs < 4000);

  const leader = await lead(t, session);
  await eventually(() => leader.renewals > 4);
  let changedMs;
  await session.get("/watched", () => (changedMs = performance.now()));
  second.heal();
  first.cut();
  const cutMs = performance.now();
  await direct.create("/watched", "", "ephemeral");
  await eventually(() => changedMs);
  t.true(changedMs - cutMs < 5000, `${changedMs - cutMs} ms`);
  const { renewals } = leader;
  await eventually(() => leader.renewals > renewals + 1);
  t.is(leader.lapses, 0);
  t.true((await session.get("/leader")).owned);
  // Closing a session blocks this process, and with it the proxies, until the server answers or the socket is closed.
  await Promise.all([first.close(), second.close()]);
});

test.serial(
  "a lease through a follower holds at the longest tick, and the follower cannot renew it alone",
  async (t) => {
    const ensemble = await startZooKeeper({ servers: 3, settings: ["tickTime=2000", "enableEagerACLCheck=true"] });
    t.teardown(() => ensemble.stop());
    const head = await ensemble.leaderNode();
    const follower = ensemble.nodes.find((node) => node !== head);
    const session = await sessionAt(t, follower.address, { sessionTimeoutMs: 4000 });
    const admin = new ZooKeeperConnection({ server: head.address, sessionTimeoutMs: 4000, passwords: [] });
    t.like(await admin.setAcl("/", [{ perms: 1, scheme: "world", auth: "anyone" }]), { status: 0 });
    admin.close();

    const leader = await lead(t, session);
    await eventually(() => leader.renewals > 12);
    t.is(leader.lapses, 0);

    head.pause();
    await eventually(async () => (await head.mode()) === undefined);
    await t.throwsAsync(session.sync(), UNAVAILABLE);
    await eventually(() => !leader.lease.valid);
  },
);
