import { clusterStatus, collectNow, drainStore, forgetStore } from "#client/admin/admin.js";
import { quorumOf } from "#core/quorum.js";
import { MIXES, Workload } from "../history/workload.js";
import { Faults } from "./faults.js";
import { World } from "./world.js";

const HEALING_MS = 60_000;
const CHECK_MS = 200;

/** Runs one seed: load under faults, then healing. Throws at the first fault that it finds. */
export async function simulate(seed, options) {
  const world = new World(seed, options);
  world.trace(() => JSON.stringify(world.plan));
  try {
    return await world.scheduler.run(Promise.race([world.failed, scenario(world)]));
  } finally {
    world.close();
  }
}

async function scenario(world) {
  const { plan, scheduler, random } = world;
  await Promise.all(world.machines.map((machine) => world.boot(machine)));
  const workload = new Workload({
    random,
    now: () => scheduler.nowMs,
    paths: world.paths.slice(0, -1),
    mix: MIXES[plan.mix],
  });
  const clients = Array.from({ length: plan.clients }, (_, index) =>
    world.connect(`client${index}`, plan.clientTimeoutMs),
  );
  const operator = world.connect("operator", 2000);
  const faults = new Faults(world, clients, operator);

  world.stormy = true;
  const work = clients.map(async ({ cairn, name }) => {
    while (scheduler.nowMs < plan.durationMs) {
      await workload.step(cairn, name);
      await scheduler.sleep(random() ** 2 * plan.thinkMs);
    }
  });
  const working = Promise.all([...work, readStale(world)]).catch((error) => world.fail(error));
  await faults.runUntil(plan.durationMs);
  const { minver } = world.zooKeeper;
  world.stormy = false;
  faults.healAll();

  await within(world, working, () => "a client's call never ended");
  await heal(world, operator, workload);
  workload.check();
  const { resumed, staleAnswers, trimmed, drained, quorumRaises } = world.invariants;
  return {
    ...workload.counts,
    collected: minver > 0,
    resumed,
    staleAnswers,
    trimmed,
    drained: drained.size,
    quorumRaises,
    fingerprint: world.fingerprint(workload.history),
  };
}

/** Asks each nameserver directly. The invariants see the answers. */
async function readStale(world) {
  const { plan, scheduler, random } = world;
  const { peers } = world.connect("browser", plan.clientTimeoutMs).context;
  while (scheduler.nowMs < plan.durationMs) {
    const nameserver = peers.nameserver(random.pick(world.nameservers).address);
    await nameserver.doRead({ path: random.pick(world.paths), stale: true }, { timeoutMs: 100 }).catch(() => {});
    await scheduler.sleep(random() * 50);
  }
}

function within(world, work, describe) {
  const cancel = world.scheduler.after(HEALING_MS, () => world.fail(new Error(`After healing, ${describe()}.`)));
  return work.finally(cancel);
}

async function heal(world, operator, workload) {
  let flaw = "nothing was checked";
  const untilClean = async () => {
    do await world.scheduler.sleep(CHECK_MS);
    while ((flaw = await findFlaw(world, operator, workload)) !== undefined);
  };
  await within(world, untilClean(), () => flaw);
}

async function findFlaw(world, { context, cairn }, workload) {
  try {
    await forgetLostDisk(world, context);
    await collectNow(context);
  } catch (error) {
    return error.message;
  }
  for (const path of world.paths)
    if (!(await workload.call("read", cairn, path, "operator"))) return workload.lastFailure.message;
  const { replicas, quorum, draining = [], drained = [] } = rosterOf(world);
  const unfinished = world.stores.find(({ disk }) => draining.includes(disk.storeId));
  const staying = world.stores.filter(({ disk }) => ![...draining, ...drained].includes(disk.storeId));
  // The count was raised after the drain began.
  if (unfinished && staying.length < replicas)
    await drainStore(context, unfinished.disk.storeId, { cancel: true }).catch(() => {});
  if (unfinished) return `${unfinished.disk.storeId} is still draining`;
  const serving = world.stores.filter(({ disk }) => !drained.includes(disk.storeId));
  const disks = serving.map(({ disk }) => disk);
  const zonesOf = (machines) => new Set(machines.map(({ zone, name }) => zone ?? name)).size;
  if (replicas <= disks.length && quorum !== quorumOf(replicas)) return `the quorum is ${quorum} of ${replicas}`;
  for (const path of world.paths) {
    const rows = disks.flatMap((disk) => disk.rows.get(path) ?? []);
    const sound = rows.filter((row) => !row.tombstone && !row.damaged && row.revision === rows[0].revision);
    if (rows.length > 0 && (rows.length !== sound.length || sound.length !== Math.min(replicas, disks.length)))
      return `${path} has the copies ${JSON.stringify(rows)}`;
    const zones = zonesOf(serving.filter(({ disk }) => disk.rows.has(path)));
    if (world.plan.rebalanceBytesPerSecond > 0 && zones < Math.min(rows.length, zonesOf(serving)))
      return `${path} is in only ${zones} zones`;
  }
  const littered = disks.find((disk) => disk.orphans().length > 0);
  return littered && `${littered.storeId} has the orphan blobs ${littered.orphans()}`;
}

function rosterOf({ zooKeeper }) {
  return JSON.parse(zooKeeper.nodes["/roster"].data);
}

/** What the runbook says to do, and only once every other store is back. */
async function forgetLostDisk(world, context) {
  const lost = world.disks.find((disk) => !world.stores.some((store) => store.disk === disk));
  if (!lost) return;
  const { stores } = await clusterStatus(context);
  const isBack = ({ disk }) => stores.some(({ id, state }) => id === disk.storeId && ["up", "drained"].includes(state));
  const everyOtherIsUp = world.stores.every(isBack);
  if (everyOtherIsUp && stores.some(({ id, state }) => id === lost.storeId && state === "away"))
    await forgetStore(context, lost.storeId);
}
