// The phases in which nothing fails. Each resolves to its figures.
import assert from "node:assert/strict";
import { fork } from "node:child_process";
import { once } from "node:events";
import { dirname } from "node:path";
import { inParallel, percentile, timeCalls, timed } from "../support/statistics.js";
import { askIndex, lastReportOf, rowsBumped } from "./evidence.js";
import { pathOf } from "./files.js";

export const PAGE_ITEMS = 100;
export const DEAD_ENTRIES = 100;

/** Every other phase needs this one first. */
export async function coldStart(rig) {
  const { cluster } = rig;
  const client = (rig.client = await rig.connect());
  const startMs = performance.now();
  await Promise.all(cluster.servers.map((server) => server.start()));
  // The last in every inventory.
  while ((await client.stat(pathOf(rig.seeded - 1))).stale);
  const servedMs = performance.now() - startMs;
  const { state } = await rig.untilWhole();
  const wholeMs = performance.now() - startMs;
  rig.startMemory = rig.memory();
  await rig.checkServed((path) => client.readFile(path));
  // Each election raises the epoch, and the start itself takes one.
  return { servedMs, wholeMs, sessionsLost: Number(state.term.epoch - rig.emptyEpoch) - 1, evicted: rig.evicted };
}

export async function memory(rig) {
  return { empty: rig.emptyMemory, started: rig.startMemory, rested: await rig.memoryAtRest() };
}

export async function calls(rig) {
  const { client, settings } = rig;
  /** One call at a time, after as many again to warm up. */
  const medianMs = async (count, call) => {
    await timeCalls(count, 1, call);
    return (await timeCalls(count, 1, (position) => call(count + position))).p50Ms;
  };
  const listPage = async (position) => {
    const folder = dirname(pathOf(rig.intact(position)));
    let count = 0;
    for await (const _ of client.list(`${folder}/*`, { limit: PAGE_ITEMS })) count++;
    assert(count > 0);
  };
  return {
    statMs: await medianMs(4 * settings.calls, (position) => client.stat(pathOf(rig.intact(position)))),
    pageMs: await medianMs(settings.calls, listPage),
    createMs: await medianMs(settings.calls, () => rig.createNew(client)),
  };
}

export async function glob(rig) {
  const { address } = await rig.cluster.leader();
  const lister = fork(new URL("lister.js", import.meta.url), [address, "/**/*.dat"]);
  const messages = [];
  let running = true;
  lister.on("message", (message) => messages.push(message));
  const closed = once(lister, "close").finally(() => (running = false));
  await Promise.race([once(lister, "message"), closed]);

  const statsMs = [];
  do statsMs.push((await timed(() => rig.client.stat(pathOf(rig.intact(statsMs.length))))).ms);
  while (running && messages.length < 2);
  await closed;
  const { count, firstMs, allMs } = messages[1] ?? {};
  assert.equal(count, rig.files, "The glob did not list every file.");
  return { firstMs, allMs, statP99Ms: percentile(statsMs, 99), statMaxMs: percentile(statsMs, 100) };
}

export async function collection(rig) {
  const { stores } = rig.cluster;
  await inParallel(DEAD_ENTRIES, 16, () => rig.deleteOne(rig.client));
  await rig.untilWhole();
  const reports = stores.map(lastReportOf);

  const { ms, result } = await timed(() => rig.collect());
  assert.equal(Number(result.tombstones), DEAD_ENTRIES);
  let rowsWritten = 0;
  for (const [position, store] of stores.entries()) {
    assert.equal(askIndex(store, "SELECT count(*) FROM entries"), rig.files, "A store has not swept.");
    rowsWritten += lastReportOf(store) - reports[position] + rowsBumped(store, reports[position], result.minver);
  }
  await rig.checkServed((path) => rig.client.readFile(path));
  return { roundMs: ms, rowsWritten };
}
