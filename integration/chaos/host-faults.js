import { readdirSync, readlinkSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { SharedRun } from "#core/async.js";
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
        const proxies = [...cluster.nameservers, ...cluster.stores].flatMap((one) => [one.inbound, ...one.toZooKeeper]);
        const isTheirs = portsOf(servers);
        for (const proxy of proxies) proxy.cutCallers(isTheirs);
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

/**
 * Gives a check of whether one of these processes has the TCP socket at a local port. It takes Linux. A look takes
 * 10 ms or more, in the process of all the proxies, so the connections that come together share one.
 */
function portsOf(servers) {
  let ports;
  const look = new SharedRun(async () => {
    const held = new Set(servers.flatMap(openFilesOf));
    const table = await readFile("/proc/net/tcp", "utf8");
    const sockets = table.split("\n").map((line) => line.trim().split(/\s+/));
    const theirs = sockets.filter((fields) => held.has(`socket:[${fields[9]}]`));
    ports = new Set(theirs.map(([, local]) => parseInt(local.split(":")[1], 16)));
  });
  return (port) => look.run().then(() => ports.has(port));
}

function openFilesOf({ pid }) {
  const folder = `/proc/${pid}/fd`;
  return unlessGone(() => readdirSync(folder)).flatMap((fd) => unlessGone(() => readlinkSync(`${folder}/${fd}`)));
}

function unlessGone(look) {
  try {
    return look();
  } catch (error) {
    if (error.code !== "ENOENT" && error.code !== "ESRCH") throw error;
    return [];
  }
}
