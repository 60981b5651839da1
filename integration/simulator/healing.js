import { clusterStatus, collectNow, drainStore, forgetStore } from "#client/admin/admin.js";
import { CLOCK_KEY } from "#core/hidden.js";
import { quorumOf } from "#core/quorum.js";

const HEALING_MS = 60_000;
const CHECK_MS = 200;

export function within(world, work, describe) {
  const cancel = world.scheduler.after(HEALING_MS, () => world.fail(new Error(`After healing, ${describe()}.`)));
  return work.finally(cancel);
}

export async function heal(world, operator, workload, findOtherFlaw) {
  let flaw = "nothing was checked";
  const untilClean = async () => {
    do await world.scheduler.sleep(CHECK_MS);
    while ((flaw = await findFlaw(world, operator, workload, findOtherFlaw)) !== undefined);
  };
  await within(world, untilClean(), () => flaw);
}

async function findFlaw(world, { context, cairn }, workload, findOtherFlaw) {
  try {
    await forgetLostDisks(world, context);
    await collectNow(context);
  } catch (error) {
    return error.message;
  }
  for (const path of world.paths)
    if (!(await workload.call("read", cairn, path, "operator"))) {
      const { message } = workload.lastFailure;
      if (cannotBeWithdrawn(world, path)) await workload.call("write", cairn, path, "operator");
      return message;
    }
  const flaw = await findOtherFlaw(cairn);
  if (flaw) return flaw;
  const { replicas, quorum, zonesSince, draining = [], drained = [] } = world.roster;
  const unfinished = world.stores.find(({ disk }) => draining.includes(disk.storeId));
  const staying = world.stores.filter(({ disk }) => ![...draining, ...drained].includes(disk.storeId));
  // The count was raised after the drain began.
  if (unfinished && staying.length < replicas)
    await drainStore(context, unfinished.disk.storeId, { cancel: true }).catch(() => {});
  if (unfinished) return `${unfinished.disk.storeId} is still draining`;
  const serving = world.stores.filter(({ disk }) => !drained.includes(disk.storeId));
  const disks = serving.map(({ disk }) => disk);
  if (replicas <= disks.length && quorum !== quorumOf(replicas)) return `the quorum is ${quorum} of ${replicas}`;
  const enoughZones = serving.every(({ zone }) => zone) && zonesOf(serving) >= replicas;
  if (enoughZones && quorum > 1 && zonesSince === undefined) return "there is no quorum of zones";
  for (const path of new Set(disks.flatMap(({ rows }) => [...rows.keys()]))) {
    // It is written again and again.
    if (path === CLOCK_KEY) continue;
    const rows = disks.flatMap((disk) => disk.rows.get(path) ?? []);
    const sound = rows.filter((row) => !row.tombstone && !row.damaged && row.revision === rows[0].revision);
    if (rows.length > 0 && (rows.length !== sound.length || sound.length !== Math.min(replicas, disks.length)))
      return `${path} has the copies ${JSON.stringify(rows)}`;
    const zones = zonesOf(serving.filter(({ disk }) => disk.rows.has(path)));
    if (world.plan.rebalanceBytesPerSecond > 0 && zones < Math.min(rows.length, zonesOf(serving)))
      return `${path} is in only ${zones} zones`;
  }
  const miscounted = disks.find((disk) => disk.miscountsKeptBytes());
  if (miscounted) throw new Error(`${miscounted.storeId} has lost count of its kept bytes.`);
  const littered = disks.find((disk) => disk.orphans().length > 0);
  return littered && `${littered.storeId} has the orphan blobs ${littered.orphans()}`;
}

function zonesOf(machines) {
  return new Set(machines.map(({ zone, name }) => zone ?? name)).size;
}

/** A failed write has rotted on the last store of a zone that every quorum needs. The runbook has it overwritten. */
function cannotBeWithdrawn({ roster: { quorum, zonesSince, drained = [] }, stores }, path) {
  const serving = stores.filter(({ disk }) => !drained.includes(disk.storeId));
  const revisionOn = ({ disk }) => disk.rows.get(path)?.revision ?? 0n;
  const holders = serving.filter((store) => serving.every((other) => revisionOn(other) <= revisionOn(store)));
  const others = serving.filter((store) => !holders.includes(store));
  const isRuined = holders.every(({ disk }) => disk.rows.get(path)?.damaged);
  return zonesSince !== undefined && isRuined && zonesOf(holders) < quorum && zonesOf(others) < quorum;
}

/** What the runbook says to do, and only once every other store is back. */
async function forgetLostDisks(world, context) {
  const lost = world.disks.filter((disk) => !world.stores.some((store) => store.disk === disk));
  if (lost.length === 0) return;
  const { stores } = await clusterStatus(context);
  const isBack = ({ disk }) => stores.some(({ id, state }) => id === disk.storeId && ["up", "drained"].includes(state));
  if (!world.stores.every(isBack)) return;
  for (const { storeId } of lost)
    if (stores.some(({ id, state }) => id === storeId && state === "away")) await forgetStore(context, storeId);
}
