import { readdirSync, readFileSync, readlinkSync } from "node:fs";
import { findFailingCall } from "../history/every-kind.js";
import { eventually } from "../support/wait.js";
import { HOSTS } from "./rig.js";

const PATIENCE_MS = 60_000;

/**
 * Faults of a whole host: its stores, its nameserver and its ZooKeeper server. No other fault runs meanwhile, since
 * each kind of call has to work before the host comes back. `alone` and `restart` are as for the disks' faults.
 */
export function hostFaults({ cluster, zooKeeper }, { workload, cairn }, { random, alone, restart }) {
  const serversOn = (host) => cluster.servers.filter((server) => server.host === host);
  const isWhole = ({ state, stores, standbys }) =>
    state.zonesSince > 0n &&
    standbys.some(({ warm }) => warm) &&
    stores.every((store) => store.state === "up" && !store.problem);

  /** `takeAway` resolves to what brings the host back. */
  function without(takeAway) {
    const someHost = random.chance(0.7) ? undefined : random.pick(HOSTS);
    return alone([zooKeeper, "drain", ...cluster.servers], async () => {
      const whole = async () => ((status) => isWhole(status) && status)(await cluster.status());
      const { leader } = await eventually(whole, { what: "the cluster to be whole", timeoutMs: PATIENCE_MS });
      const host = someHost ?? cluster.nameservers.find(({ address }) => address === leader).host;
      const bringBack = await takeAway(serversOn(host), zooKeeper.nodes[HOSTS.indexOf(host)]);
      // The first tries may meet the failover, or an election of ZooKeeper's own.
      const endMs = performance.now() + PATIENCE_MS;
      for (let failure; (failure = await findFailingCall(workload, cairn, "survivor"));)
        if (performance.now() > endMs) throw new Error(`Without the host ${host}, ${failure}`);
      await cluster.collect();
      await bringBack();
    });
  }

  return {
    killHost: () =>
      without(async (servers, node) => {
        await Promise.all([node, ...servers].map((target) => target.kill()));
        return () => zooKeeper.start().then(() => Promise.all(servers.map(restart)));
      }),

    /** Its servers go on running, and nothing is reset. ZooKeeper's own links have no proxies, so its server is paused. */
    cutOffHost: () =>
      without((servers, node) => {
        const proxies = cluster.servers.flatMap(({ inbound, toZooKeeper }) => [inbound, ...toZooKeeper]);
        for (const proxy of proxies) proxy.cutCallers((port) => isPortOf(servers, port));
        for (const { inbound } of servers) inbound.cut();
        node.pause();
        return () => {
          node.resume();
          for (const proxy of proxies) proxy.heal();
          return zooKeeper.start();
        };
      }),
  };
}

/** Whether one of these processes has the TCP socket at this local port. It takes Linux. */
function isPortOf(servers, port) {
  const ending = `:${port?.toString(16).toUpperCase().padStart(4, "0")}`;
  const sockets = readFileSync("/proc/net/tcp", "utf8")
    .split("\n")
    .map((line) => line.trim().split(/\s+/))
    .filter(([, local]) => local?.endsWith(ending))
    .map((fields) => `socket:[${fields[9]}]`);
  return servers.some(({ pid }) => readdirSync(`/proc/${pid}/fd`).some((fd) => sockets.includes(linkOf(pid, fd))));
}

function linkOf(pid, fd) {
  try {
    return readlinkSync(`/proc/${pid}/fd/${fd}`);
  } catch {
    // It was closed in the meantime.
    return undefined;
  }
}
