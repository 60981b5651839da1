import { clusterStatus, collectNow } from "#client/admin/admin.js";
import { findFailingCall } from "../history/every-kind.js";
import { within } from "./healing.js";
import { HOSTS } from "./plan.js";

const LOAD_MS = 200;
const PATIENCE_MS = 10_000;

/**
 * Takes one host of three from a healed cluster, in the middle of its clients' calls, and requires that everything
 * goes on working. Then it brings the host back. Resolves to 0 if the cluster is not one that must survive this.
 */
export async function workWithoutOneHost(world, workload, clients) {
  const { random, scheduler } = world;
  const { replicas, drained = [] } = world.roster;
  const serving = world.stores.filter(({ disk }) => !drained.includes(disk.storeId));
  if (replicas !== 3 || new Set(serving.map(({ zone }) => zone)).size !== 3 || serving.some(({ zone }) => !zone))
    return 0;
  // A successor that was given another count would change it.
  for (const nameserver of world.nameservers) if ((nameserver.replicas ?? replicas) !== replicas) return 0;
  // A copy that has rotted unnoticed would be a second fault.
  if (world.disks.some(({ rotten }) => rotten)) return 0;

  const endMs = scheduler.nowMs + LOAD_MS;
  const load = Promise.all(
    clients.map(async ({ cairn, name }) => {
      while (scheduler.nowMs < endMs) await workload.step(cairn, name).then(() => scheduler.sleep(random() * LOAD_MS));
    }),
  );
  await scheduler.sleep(random() * LOAD_MS);
  const { name, cairn, context } = world.connect("survivor", PATIENCE_MS);
  const zone = random.chance(0.6) ? (world.leader?.zone ?? "a") : random.pick(HOSTS);
  const bringBack = takeAway(world, zone, [name, ...clients.map((client) => client.name)]);
  await within(world, load, () => "a client's call never ended");

  const everything = async () => {
    // A plan's short wait for stores can end before the successor has heard from those that are left.
    while (!(await clusterStatus(context).catch(() => {}))?.complete) await scheduler.sleep(10);
    const failure = await findFailingCall(workload, cairn, name);
    if (failure) throw new Error(`Without the host ${zone}, ${failure}`);
    // A round fails for as long as the leader counts on a store of that host.
    while (!(await collectNow(context).catch(() => {}))) await scheduler.sleep(LOAD_MS);
  };
  await within(world, everything(), () => `a call or collection never ended without the host ${zone}`);
  await bringBack();
  return 1;
}

function takeAway(world, zone, clientNames) {
  const { network, random } = world;
  const how = random.pick(["kill", "power", "cut"]);
  // The only nameserver is started again on another host.
  const [alone] = world.nameservers.length === 1 && world.nameservers[0].zone === zone ? world.nameservers : [];
  const machines = world.machinesIn(zone).filter((machine) => machine !== alone);
  world.trace(() => `FAULT ${how} the host ${zone}`);
  if (alone) {
    world.crash(alone, "power");
    void world.boot(alone);
  }
  if (how !== "cut") {
    for (const machine of machines) world.crash(machine, how);
    return () => Promise.all(machines.map((machine) => world.boot(machine)));
  }
  const others = world.machines.filter((machine) => !machines.includes(machine)).map(({ name }) => name);
  const links = machines.flatMap(({ name }) => [...others, ...clientNames, "zookeeper"].map((other) => [name, other]));
  links.push(...links.map((link) => link.toReversed()));
  for (const link of links) network.cut(...link);
  return () => links.forEach((link) => network.heal(...link));
}
