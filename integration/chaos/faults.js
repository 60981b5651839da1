import { setTimeout as sleep } from "node:timers/promises";
import { EXIT_CODES } from "#cli/terminal/exit.js";
import { eventually } from "../support/wait.js";
import { diskFaults } from "./disk-faults.js";
import { hostFaults } from "./host-faults.js";
import { HOSTS, SESSION_TIMEOUT_MS } from "./rig.js";

/** Each fault does its harm, waits, and undoes it. It draws all its choices before it first waits. */
export function faultsFor(rig, random, survivor) {
  const { cluster, zooKeeper, hasHosts } = rig;
  const outage = () => random.between(200, 2500);
  const pastTheSession = () => SESSION_TIMEOUT_MS + random.between(500, 2000);
  const someStore = () => random.pick(cluster.stores);
  const someDirection = () => random.pick(["up", "down"]);

  /** Whoever says that it leads, or else any nameserver. */
  async function leader() {
    const fallback = random.pick(cluster.nameservers);
    const ask = (server) =>
      cluster.peers
        .nameserver(server.listening)
        .status({}, { timeoutMs: 500 })
        .then(() => server);
    return Promise.any(cluster.nameservers.map(ask)).catch(() => fallback);
  }

  /** Faults overlap, but only one at a time stops and starts any one thing. */
  const busy = new Map();
  function alone(targets, work) {
    const turn = Promise.all(targets.map((target) => busy.get(target))).then(work);
    for (const target of targets) busy.set(target, turn);
    return turn;
  }

  /** A server that cannot reach ZooKeeper when it starts gives up, and its supervisor would try again. */
  async function restart(server) {
    for (;;) {
      try {
        return await server.start();
      } catch (error) {
        if (server.crashes.at(-1)?.code !== EXIT_CODES.unavailable) throw error;
        server.crashes.pop();
      }
    }
  }

  async function during(choice, durationMs, begin, end) {
    const target = await choice;
    await alone([target], async () => {
      await begin(target);
      await sleep(durationMs);
      await end(target);
    });
  }

  const kill = (choice) => during(choice, outage(), (server) => server.kill(), restart);
  const stop = (choice) => during(choice, outage(), stopCleanly, restart);
  const pause = (choice) =>
    during(
      choice,
      pastTheSession(),
      (server) => server.pause(),
      (server) => server.resume(),
    );
  const cut = (choice, linksOf, direction) =>
    during(
      choice,
      pastTheSession(),
      (server) => linksOf(server).forEach((proxy) => proxy.cut(direction)),
      (server) => linksOf(server).forEach((proxy) => proxy.heal()),
    );
  const inbound = (server) => [server.inbound];
  const toZooKeeper = (server) => server.toZooKeeper;
  const everyLink = (server) => [server.inbound, ...server.toZooKeeper];

  const askLeader = (call) =>
    Promise.any(
      cluster.nameservers.map(({ listening }) => call(cluster.peers.nameserver(listening), { timeoutMs: 1000 })),
    );
  const patiently = (what, check) => eventually(check, { what, timeoutMs: 90_000 });

  /** Empties a store through whatever else goes wrong, and then lets it back in to be given its share. */
  async function drainAndReturn(store) {
    const { storeId } = await patiently("a store's id", () =>
      cluster.peers.store(store.listening).stats({}, { timeoutMs: 1000 }),
    );
    const drain = (cancel) => askLeader((leader, options) => leader.drain({ storeId, cancel }, options));
    await patiently("a drain to end", async () => (await drain(false)).state === "drained");
    await patiently("a drain to be cancelled", () => drain(true));
  }

  /** Two stores come to share a zone, so the files that both hold must move. */
  function shareZone() {
    const [first, zone] = [random.between(0, cluster.stores.length - 2), random.pick(["a", "b"])];
    const rezone = (server) => ((server.flags.zone = zone), stopCleanly(server));
    return Promise.all(cluster.stores.slice(first, first + 2).map((store) => during(store, 0, rezone, restart)));
  }

  function moveStore() {
    const [store, host] = [random.pick(cluster.stores.filter(({ movable }) => movable)), random.pick(HOSTS)];
    return during(store, 0, (server) => ((server.flags.zone = server.host = host), stopCleanly(server)), restart);
  }

  const drains = {
    drainStore() {
      const store = someStore();
      return alone(["drain"], () => drainAndReturn(store));
    },
  };

  return {
    ...(cluster.stores.length > 3 && drains),
    ...diskFaults({ someStore, outage, alone, restart }),
    ...(hasHosts ? { moveStore, ...hostFaults(rig, survivor, { random, alone, restart }) } : { shareZone }),
    killStore: () => kill(someStore()),
    killTwoStores: () => Promise.all([kill(someStore()), kill(someStore())]),
    stopStore: () => stop(someStore()),
    pauseStore: () => pause(someStore()),
    killLeader: () => kill(leader()),
    stopLeader: () => stop(leader()),
    pauseLeader: () => pause(leader()),
    cutStoreOneWay: () => cut(someStore(), inbound, someDirection()),
    cutStoreBothWays: () => cut(someStore(), everyLink, "both"),
    cutLeaderOneWay: () => cut(leader(), random.pick([inbound, toZooKeeper]), someDirection()),
    cutLeaderFromZooKeeper: () => cut(leader(), toZooKeeper, "both"),
    restartZooKeeper: () =>
      during(
        zooKeeper,
        outage(),
        () => zooKeeper.kill(),
        () => zooKeeper.start(),
      ),
    killZooKeeperLeader: () =>
      during(
        zooKeeper,
        outage(),
        async () => (await zooKeeper.leaderNode()).kill(),
        () => zooKeeper.start(),
      ),
    killEverything: () =>
      alone([zooKeeper, ...cluster.servers], async () => {
        await Promise.all([zooKeeper, ...cluster.servers].map((target) => target.kill()));
        await zooKeeper.start();
        await Promise.all(cluster.servers.map(restart));
      }),
  };
}

async function stopCleanly(server) {
  const { code, signal } = await server.stop();
  if (code !== 0) throw new Error(`SIGTERM ended a ${server.role} with ${code ?? signal}:\n${server.log.slice(-2000)}`);
}

/** Every kind once in random order, again and again, so that even a short run has them all. */
export function* shuffledForEver(names, random) {
  for (;;)
    yield* names
      .map((name) => [random(), name])
      .sort(([a], [b]) => a - b)
      .map(([, name]) => name);
}
