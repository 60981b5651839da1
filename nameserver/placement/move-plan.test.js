import test from "ava";
import { KiB, MiB } from "#core/limits.js";
import { Balance, missingRoom } from "#nameserver/placement/fullness.js";
import { planMove } from "#nameserver/placement/move-plan.js";
import { pickStores } from "#nameserver/placement/placement.js";
import { planCopy, planTrim } from "#nameserver/placement/repair-plan.js";
import { seededRandom } from "../../integration/support/random.js";

const GiB = 1024 * MiB;
const SEEDS = Array.from({ length: 80 }, (_, seed) => seed);

const newStore = (id, freeBytes, more = {}) => ({ id: `${id}`, disk: { usedBytes: 0, freeBytes }, ...more });
const zonesOf = (stores) => new Set(stores.map((store) => store.zone ?? store)).size;
const shuffle = (items, random) =>
  items
    .map((item) => [random(), item])
    .sort(([a], [b]) => a - b)
    .map(([, item]) => item);

/** Stores and their files. On a shared disk, what one store takes is gone for all. */
class Model {
  files = [];

  constructor(stores, replicas, { sharedDisk = false } = {}) {
    Object.assign(this, { stores, replicas, sharedDisk });
  }

  write(size, holders) {
    this.files.push({ entry: { path: "/f", size, tombstone: false }, holders, damaged: [] });
    for (const store of holders) this.#charge(store, size);
  }

  /** Copies as planned, and leaves the drop to a trim that knows nothing of the plan. Returns the moves. */
  settle(onMove = () => {}) {
    const moves = [];
    for (let before = -1; moves.length > before;) {
      before = moves.length;
      if (before > 20 * this.files.length) throw new Error("The moves do not end.");
      for (const file of this.files) {
        const move = planMove(file, new Balance(this.stores), this.replicas);
        if (!move) continue;
        const { holders } = file;
        this.#charge(move.to, file.entry.size);
        const { keep, drop } = planTrim({ ...file, holders: [move.to, ...holders] }, this.replicas, {
          size: 1,
          byZone: false,
        });
        this.#charge(drop[0], -file.entry.size);
        file.holders = keep;
        moves.push(move);
        onMove({ move, before: holders, after: keep, drop });
      }
    }
    return moves;
  }

  #charge(store, sizeBytes) {
    store.disk.usedBytes += sizeBytes;
    for (const { disk } of this.sharedDisk ? this.stores : [store]) disk.freeBytes -= sizeBytes;
  }
}

function offMean(stores) {
  const total = (of) => stores.reduce((sum, { disk }) => sum + of(disk), 0);
  const mean = total((disk) => disk.usedBytes) / total((disk) => disk.usedBytes + disk.freeBytes);
  return Math.max(...stores.map(({ disk }) => Math.abs(disk.usedBytes / (disk.usedBytes + disk.freeBytes) / mean - 1)));
}

test("from any layout the moves end, drains empty, zones never get worse, and a trim drops what the move meant", (t) => {
  const flaws = [];
  let moves = 0;
  for (const seed of SEEDS) {
    const random = seededRandom(seed);
    const replicas = random.pick([1, 2, 3, 3, 5]);
    const zones = [undefined, "a", "b", "c", "d"].slice(0, random.between(1, 5));
    const stores = Array.from({ length: replicas + random.between(1, 4) }, (_, id) =>
      newStore(id, random.between(100, 400) * GiB, { zone: random.pick(zones) }),
    );
    const model = new Model(stores, replicas);
    const old = stores.slice(0, random.between(replicas, stores.length));
    for (let n = 0; n < 60; n++) model.write(Math.floor(random() ** 6 * GiB), shuffle(old, random).slice(0, replicas));
    for (const store of shuffle(stores, random).slice(replicas)) store.draining = random.chance(0.3);
    const staying = (holders) => holders.filter(({ draining }) => !draining);
    const expect = (holds, what) => holds || flaws.push(`seed ${seed}: ${what}`);

    moves += model.settle(({ move, before, after, drop }) => {
      expect(drop.length === 1 && drop[0] === move.from, "the trim chose another copy");
      expect(new Set(after).size === replicas && !move.to.draining, "a copy went astray");
      expect(zonesOf(staying(after)) >= zonesOf(staying(before)), "a file lost a zone");
    }).length;
    for (const { holders } of model.files) {
      expect(staying(holders).length === replicas, "a draining store kept a file");
      expect(zonesOf(holders) === Math.min(replicas, zonesOf(staying(stores))), "a file is in too few zones");
    }
  }
  t.deepEqual([...new Set(flaws)], []);
  t.true(moves > 20 * SEEDS.length, `${moves} moves`);
});

test("new stores come within a tenth of the mean on nearly empty disks, with few moves, and stay there", (t) => {
  for (const seed of SEEDS.slice(0, 16)) {
    const random = seededRandom(seed);
    const sharedDisk = seed % 2 === 0;
    const stores = Array.from({ length: random.between(5, 8) }, (_, id) =>
      newStore(id, (sharedDisk ? 1000 : random.between(1000, 1500)) * GiB),
    );
    const model = new Model(stores, 3, { sharedDisk });
    for (let n = 0; n < 300; n++)
      model.write(random.between(1, seed % 4 < 2 ? 4 * MiB : 200 * KiB), stores.slice(0, 3));
    const { bytesToMove } = new Balance(stores);
    const movedBytes = model.settle().reduce((sum, { entry }) => sum + entry.size, 0);
    t.true(offMean(stores) <= 0.1, `seed ${seed}: ${offMean(stores)} off`);
    t.true(bytesToMove <= movedBytes && movedBytes < 1.2 * bytesToMove, `seed ${seed}: ${movedBytes}, ${bytesToMove}`);
    if (!sharedDisk) continue;
    for (const { disk } of stores) disk.freeBytes -= 900 * GiB;
    t.deepEqual(model.settle(), [], "another program has filled most of the disk");
  }
});

test("a few small files stay where they are, and so does a file that is larger than the gap", (t) => {
  const stores = [0, 1, 2, 3].map((id) => newStore(id, 100 * GiB));
  const model = new Model(stores, 3);
  for (let n = 0; n < 20; n++) model.write(100 * KiB, stores.slice(0, 3));
  t.deepEqual(model.settle(), []);
  model.files = [];
  model.write(GiB, stores.slice(0, 3));
  t.deepEqual(model.settle(), []);
});

test("writes and repairs take a new zone if there is one, and a draining store only if there is no other", (t) => {
  const [leaving, a1, a2, b, none] = [["c", true], ["a"], ["a"], ["b"], []].map(([zone, draining], id) =>
    newStore(id, GiB, { zone, draining }),
  );
  const quorum = { size: 2, byZone: false };
  const chain = (ranked) => pickStores(ranked, () => false, { wanted: 3, needed: quorum });
  t.deepEqual(chain([leaving, a1, a2, b, none]), [a1, b, none]);
  t.deepEqual(chain([leaving, a1, a2, b]), [a1, b, a2]);
  t.deepEqual(chain([leaving, a1, a2]), [a1, a2, leaving]);

  const winner = { entry: { path: "/f", size: 1 }, holders: [a1, b], damaged: [] };
  const target = (stores) => planCopy(winner, { stores, replicas: 3, quorum, random: seededRandom(1) }).target;
  a2.disk.freeBytes = leaving.disk.freeBytes = 1e6 * GiB;
  t.deepEqual([[leaving, a2, none], [leaving, a2], [leaving]].map(target), [none, a2, leaving]);
});

test("one large store does not make up for a small one, since it takes only one copy of each file", (t) => {
  const holding = (usedBytes, freeBytes) => ({ disk: { usedBytes, freeBytes } });
  const [leaving, huge, fair] = [holding(60, 0), holding(100, 1e9), holding(100, 0)];
  const lacking = (last) => missingRoom([leaving, huge, fair, last], [huge, fair, last], 3);
  t.deepEqual([lacking(holding(40, 60)), lacking(holding(40, 35))], [0, 25]);
});
