import { constants, setPriority } from "node:os";
import test from "ava";
import { IS_FULL } from "../support/size.js";
import { runSeeds } from "./seeds.js";
import { simulate } from "./simulate.js";

// Its time is simulated, so it can make do with what the other tests leave of the processors.
setPriority(constants.priority.PRIORITY_LOW);

const BATCHES = IS_FULL ? 6 : 2;
const SEEDS_PER_BATCH = 60;

const FIRST_SEEDS = Array.from({ length: BATCHES }, (_, batch) => 1 + batch * SEEDS_PER_BATCH);
const results = new Map();

async function batchFrom(from) {
  if (!results.has(from)) results.set(from, await runSeeds({ from, count: SEEDS_PER_BATCH }));
  return results.get(from);
}

for (const from of FIRST_SEEDS)
  test.serial(`seeds ${from} to ${from + SEEDS_PER_BATCH - 1} keep the promise and heal`, async (t) => {
    const { totals, failures } = await batchFrom(from);
    t.deepEqual(
      failures.map(({ seed, error }) => `npm run simulate -- --seed ${seed}: ${error.message}`),
      [],
    );
    // A run in which nothing got through, or nothing went wrong, would prove nothing.
    t.true(totals.succeeded > 20 * SEEDS_PER_BATCH, JSON.stringify(totals));
    t.true(totals.collected > SEEDS_PER_BATCH / 2, JSON.stringify(totals));
    t.true(totals.resumed > SEEDS_PER_BATCH / 5, JSON.stringify(totals));
    t.true(totals.staleAnswers > SEEDS_PER_BATCH, JSON.stringify(totals));
    t.true(totals.trimmed > SEEDS_PER_BATCH / 2 && totals.drained > 0, JSON.stringify(totals));
    t.true(totals.quorumRaises > 0, JSON.stringify(totals));
    t.true(totals.zonePromises > SEEDS_PER_BATCH / 5 && totals.zoneFalls > 0, JSON.stringify(totals));
    t.true(totals.hostOutages > SEEDS_PER_BATCH / 20, JSON.stringify(totals));
    t.true(totals.keptSeen > SEEDS_PER_BATCH && totals.purges > 0 && totals.expired > 0, JSON.stringify(totals));
    t.true(totals.revocationsSeen > SEEDS_PER_BATCH / 4, JSON.stringify(totals));
    t.true(totals.versionsDeleted > SEEDS_PER_BATCH / 4 && totals.locksMet > 0, JSON.stringify(totals));
    t.true(totals.failed > 0 && totals.unknown > 0, JSON.stringify(totals));
  });

// About one seed in twelve does. So if a batch has none and this passes, that was chance.
test.serial("the seeds raise the quorum at least once in 25", async (t) => {
  let raises = 0;
  for (const from of FIRST_SEEDS) raises += (await batchFrom(from)).totals.quorumRaises;
  t.true(raises >= (BATCHES * SEEDS_PER_BATCH) / 25, `${raises} raises`);
});

test.serial("some of the seeds spare a path", async (t) => {
  let spared = 0;
  for (const from of FIRST_SEEDS) spared += (await batchFrom(from)).totals.spared;
  t.true(spared > 0);
});

test.serial("a seed replays its run exactly, and another seed runs differently", async (t) => {
  const fingerprints = [];
  for (const seed of [1, 2, 3, 1, 2, 3]) fingerprints.push((await simulate(seed)).fingerprint);
  t.deepEqual(fingerprints.slice(3), fingerprints.slice(0, 3));
  t.is(new Set(fingerprints).size, 3);
});
