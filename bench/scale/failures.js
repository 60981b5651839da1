// The phases in which a server dies. Each resolves to its figures.
import assert from "node:assert/strict";
import { LEADER } from "#oracle/znodes.js";
import { inParallel, timed } from "../support/statistics.js";
import { askIndex, lastReportOf, rowsBumped } from "./evidence.js";
import { pathOf } from "./files.js";

export const CHANGES = { replaced: 40, created: 30, deleted: 30 };

export async function returningStore(rig) {
  const { client, cluster } = rig;
  const store = cluster.stores[2];
  const report = lastReportOf(store);
  await rig.lose(store);
  const deleted = [];
  await inParallel(CHANGES.replaced, 16, () => client.create(rig.takePath(), "replaced"));
  await inParallel(CHANGES.created, 16, () => rig.createNew(client));
  await inParallel(CHANGES.deleted, 16, async () => deleted.push(await rig.deleteOne(client)));
  const round = await timed(() => rig.collect());
  const { minver } = round.result;

  const { ms } = await timed(() => store.start().then(() => rig.untilWhole()));
  assert.equal(askIndex(store, "SELECT count(*) FROM held WHERE version >= ?", minver), rig.files);
  for (const path of deleted) assert.equal(askIndex(store, "SELECT count(*) FROM entries WHERE path = ?", path), 0);
  await rig.checkHeld(store);
  return {
    roundMs: round.ms,
    wholeMs: ms,
    copies: lastReportOf(store) - report,
    rowsRewritten: rowsBumped(store, report, minver),
  };
}

export async function failover(rig) {
  const { client, cluster } = rig;
  const leader = await cluster.leader();
  const warming = await timed(async () => {
    const { address } = await cluster.addNameServer();
    await rig.until("a warm standby", ({ standbys }) => standbys.some((standby) => standby.warm));
    return address;
  });
  const staleAnswers = await askStandby(rig, warming.result);

  const figures = await cluster.withOracle(async (session) => {
    let endedMs;
    await session.get(LEADER, () => (endedMs = performance.now()));
    await leader.kill();
    const sinceEnd = (call) => call.then((result) => ({ result, ms: performance.now() - endedMs }));
    // Both wait through the whole failover, as any client's calls would.
    const calls = [client.stat(pathOf(rig.intact(0))), rig.createNew(client)];
    const [stat, create] = await Promise.all(calls.map(sinceEnd));
    assert(!stat.result.stale && stat.ms >= 0);
    return { statMs: stat.ms, createMs: create.ms };
  });
  await rig.untilWhole();
  await rig.checkServed((path) => client.readFile(path));
  return { warmMs: warming.ms, staleAnswers, ...figures };
}

/** Whether the standby itself answers a stat and a listing. */
async function askStandby(rig, address) {
  const client = await rig.cluster.connect({ nameserver: address });
  const path = pathOf(rig.intact(0));
  const answers = [await client.stat(path, { stale: true })];
  for await (const item of client.list(`${path}*`, { stale: true })) answers.push(item);
  await client.close();
  return answers.length === 2 && answers.every((answer) => answer.stale && answer.path === path);
}

export async function repair(rig) {
  const { cluster } = rig;
  const spare = await cluster.addStore();
  await cluster.untilStoresUp(4);
  await rig.lose(cluster.stores[0]);
  const { ms } = await timed(() => rig.untilWhole());
  assert.equal(askIndex(spare, "SELECT count(*) FROM entries WHERE NOT damaged"), rig.files);
  await rig.checkHeld(spare);
  return { files: rig.files, wholeMs: ms };
}
