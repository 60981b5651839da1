import { setTimeout as sleep } from "node:timers/promises";
import { SESSION_TIMEOUT_MS } from "./rig.js";

const UNAVAILABLE_EXIT_CODE = 4;

/** Each fault does its harm, waits, and undoes it. It draws all its choices before it first waits. */
export function faultsFor({ cluster, zooKeeper }, random) {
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
        if (server.crashes.at(-1)?.code !== UNAVAILABLE_EXIT_CODE) throw error;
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

  return {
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
