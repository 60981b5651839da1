import { deepStrictEqual } from "node:assert";
import test from "ava";
import fc from "fast-check";
import { comparePaths } from "#core/path.js";
import { MIRROR_RULES, Namespace, revisionsFrom } from "#nameserver/namespace/namespace.js";

const STORES = [0, 1, 2, 3, 4];
const ZONES = ["x", "x", "x", "y", "z"];
const PATHS = ["/", "/a", "/a/b", "/a0", "/\ue000", "/\u{10000}"];

/** The same rules on plain data. A path has a list of revisions, newest first, each with a map of store to damage. */
class Model {
  paths = new Map(PATHS.map((path) => [path, []]));

  constructor(rules) {
    this.rules = rules;
    this.inheritedThrough = rules.inheritedMaxver;
  }

  add(store, entry, damaged) {
    const revisions = this.paths.get(entry.path);
    if (revisions.some((revision) => revision.copies.has(store) && revision.entry.revision > entry.revision)) return;
    for (const { copies } of revisions) copies.delete(store);
    let revision = revisions.find((other) => other.entry.revision === entry.revision);
    if (!revision) revisions.push((revision = { entry, copies: new Map(), settled: false }));
    revisions.sort((a, b) => Number(b.entry.revision - a.entry.revision));
    if (entry.version > revision.entry.version) revision.entry = { ...revision.entry, version: entry.version };
    revision.copies.set(store, damaged);
    revision.settled ||= this.isQuorum(revision);
    this.keep(entry.path);
  }

  isQuorum(revision) {
    const { size, byZone } = this.rules.quorum;
    return (byZone ? zonesOf(revision) : revision.copies.size) >= size;
  }

  remove(store, { path, revision }) {
    for (const { entry, copies } of this.paths.get(path)) if (entry.revision <= revision) copies.delete(store);
    this.keep(path);
  }

  giveUpUnavailable() {
    for (const path of this.where(isOutOfReach)) {
      const { revision } = this.paths.get(path)[0].entry;
      if (revision > this.inheritedThrough) this.inheritedThrough = revision;
      this.keep(path, (revision) => !isOutOfReach(revision));
    }
  }

  handOver(stores, rules) {
    const next = new Model(rules);
    for (const { entry, copies } of [...this.paths.values()].flat())
      for (const [store, damaged] of copies) if (stores.includes(store)) next.add(store, entry, damaged);
    return next;
  }

  keep(path, wanted = () => true) {
    const revisions = this.paths.get(path).filter(wanted);
    const matters = ({ entry, copies, settled }, depth) =>
      copies.size > 0 ||
      ((settled || entry.revision <= this.inheritedThrough) &&
        !revisions.slice(0, depth).some((newer) => newer.settled));
    this.paths.set(path, revisions.filter(matters));
  }

  where(holdsOfWinner) {
    const qualifies = (revisions) => revisions.length > 0 && holdsOfWinner(revisions[0], revisions);
    return PATHS.filter((path) => qualifies(this.paths.get(path))).sort(comparePaths);
  }
}

const isOutOfReach = ({ entry, copies }) => entry.size > 0 && copies.size === 0;
const soundCopies = ({ copies }) => [...copies.values()].filter((damaged) => !damaged).length;
const zonesOf = ({ copies }) => new Set([...copies.keys()].map((store) => ZONES[store])).size;
const newHolders = () => STORES.map((id) => ({ id, zone: ZONES[id], files: 0 }));
const idsOf = (holders) => holders.map(({ id }) => id).sort();

function compare({ namespace, model, holders }) {
  const { replicas } = model.rules;
  for (const [path, revisions] of model.paths)
    deepStrictEqual(
      [...revisionsFrom(namespace.winner(path))].map((r) => [r.entry, r.settled, idsOf(r.holders), idsOf(r.damaged)]),
      revisions.map(({ entry, settled, copies }) => {
        const stores = [...copies.keys()].sort();
        return [entry, settled, stores, stores.filter((store) => copies.get(store))];
      }),
    );
  const listed = [];
  for (let path = namespace.nextPath("/", true); path !== undefined; path = namespace.nextPath(path, false))
    listed.push(path);
  const short = model.where((winner) => soundCopies(winner) < replicas);
  const surplus = model.where(({ copies }) => copies.size > replicas);
  const files = [...model.paths.values()].flat().filter(({ entry }) => !entry.tombstone);
  const crowded = model.where(({ copies }) => {
    const sound = new Map([...copies].filter(([, damaged]) => !damaged));
    return sound.size > 1 && !model.isQuorum({ copies: sound }) && replicas > 0;
  });
  const copiesOf = (path) => soundCopies(model.paths.get(path)[0]);
  for (const [actual, expected] of [
    [listed, model.where(({ entry, settled }) => !(entry.tombstone && settled))],
    [namespace.files, model.where(({ entry }) => !entry.tombstone).length],
    [namespace.tombstones, model.where(({ entry }) => entry.tombstone).length],
    [namespace.underReplicatedCount, short.length],
    [
      [...namespace.pathsShortOf(2)],
      model.where(() => true).filter((path) => crowded.includes(path) || (short.includes(path) && copiesOf(path) < 2)),
    ],
    [[...namespace.shortOfZones()], crowded],
    [[...namespace.fewestCopiesFirst(100)], short.toSorted((a, b) => copiesOf(a) - copiesOf(b))],
    [namespace.surplusCount, surplus.length],
    [[...namespace.surplus()], surplus],
    [namespace.unavailableCount, model.where(isOutOfReach).length],
    [[...namespace.unavailable()], model.where(isOutOfReach)],
    [namespace.withOlder().length, model.where((_, revisions) => revisions.length > 1).length],
    [namespace.isOfThisTerm({ revision: model.inheritedThrough }), false],
    [namespace.isOfThisTerm({ revision: model.inheritedThrough + 1n }), true],
    [holders.map((holder) => holder.files), STORES.map((id) => files.filter(({ copies }) => copies.has(id)).length)],
  ])
    deepStrictEqual(actual, expected);
}

/** Some are so large that these few paths take several pages. */
function entryFor(path, revision, bump) {
  const tombstone = revision % 3n === 0n;
  return {
    path,
    revision,
    version: revision + bump,
    tombstone,
    size: tombstone || revision === 4n ? 0 : 1,
    checksum: 7,
    modifiedMs: Number(revision),
    attributes: revision % 2n === 0n ? {} : { note: "x".repeat(7000) },
    takenMs: revision === 3n ? undefined : Number(revision),
    lineage: revision === 2n ? Uint8Array.of(1, 2) : undefined,
  };
}

const STEPS = {
  add({ namespace, model, holders }, { stores, path, revision, bump, damaged }) {
    for (const store of stores) {
      namespace.add(holders[store], entryFor(path, revision, bump), store === damaged);
      model.add(store, entryFor(path, revision, bump), store === damaged);
    }
  },
  remove({ namespace, model, holders }, { stores: [store], path, revision }) {
    namespace.remove(holders[store], { path, revision });
    model.remove(store, { path, revision });
  },
  removeHolder({ namespace, model, holders }, { stores }) {
    for (const store of stores) {
      namespace.removeHolder(holders[store]);
      for (const path of PATHS) model.remove(store, { path, revision: Infinity });
    }
  },
  giveUpUnavailable({ namespace, model }) {
    namespace.giveUpUnavailable();
    model.giveUpUnavailable();
  },
  forgetAbandoned({ namespace, model }) {
    namespace.forgetAbandoned();
    for (const [path, revisions] of model.paths)
      model.keep(path, (_, depth) =>
        revisions.slice(0, depth + 1).some(({ settled, copies }) => settled || copies.size > 0),
      );
  },
  stopCountingZones({ namespace, model }) {
    model.rules = { ...model.rules, quorum: { ...model.rules.quorum, byZone: false } };
    namespace.setQuorum(model.rules.quorum);
    for (const [path, revisions] of model.paths) {
      namespace.resettle(path);
      for (const revision of revisions) revision.settled ||= model.isQuorum(revision);
      model.keep(path);
    }
  },
  forgetWinner({ namespace, model }, { path }) {
    namespace.forgetWinner(path);
    model.keep(path, (_, depth) => depth > 0);
  },
  collect({ namespace, model }, { revision: minver }) {
    const isDead = ({ entry }) => entry.tombstone && entry.revision < minver;
    const nameOf = ({ path, revision }) => `${revision}${path}`;
    const dead = [...model.paths.values()].flat().filter(isDead);
    const before = model.where(() => true).length;
    for (const path of PATHS) model.keep(path, (revision) => !isDead(revision));
    const collected = [];
    const gone = namespace.collect(minver, (tombstone) => collected.push(nameOf(tombstone)));
    deepStrictEqual(gone, before - model.where(() => true).length);
    deepStrictEqual(collected.sort(), dead.map(({ entry }) => nameOf(entry)).sort());
  },
  handOver(world, { stores: absent, rules }) {
    const stores = STORES.filter((store) => !absent.slice(1).includes(store));
    const holders = newHolders();
    const successors = new Map(stores.map((store) => [world.holders[store], holders[store]]));
    const namespace = world.namespace.handOver(successors, rules);
    Object.assign(world, { namespace, model: world.model.handOver(stores, rules), holders });
  },
};

const rules = fc.constantFrom(
  { replicas: 3, quorum: { size: 2, byZone: false }, inheritedMaxver: 3n },
  { replicas: 3, quorum: { size: 2, byZone: false }, inheritedMaxver: 0n },
  { replicas: 3, quorum: { size: 2, byZone: true }, inheritedMaxver: 3n },
  { replicas: 1, quorum: { size: 1, byZone: false }, inheritedMaxver: 2n },
  MIRROR_RULES,
);
const step = fc.record({
  name: fc.oneof(fc.constant("add"), fc.constantFrom(...Object.keys(STEPS))),
  stores: fc.shuffledSubarray(STORES, { minLength: 1, maxLength: 3 }),
  path: fc.constantFrom(...PATHS),
  revision: fc.bigInt(1n, 7n),
  bump: fc.bigInt(0n, 2n),
  damaged: fc.nat(15),
  rules,
});

test("the namespace agrees with a plain model after every step", (t) => {
  const agrees = (rules, steps) => {
    const world = { namespace: new Namespace(rules), model: new Model(rules), holders: newHolders() };
    for (const step of steps) {
      STEPS[step.name](world, step);
      compare(world);
    }
  };
  const property = fc.property(rules, fc.array(step, { maxLength: 60, size: "max" }), agrees);
  t.notThrows(() => fc.assert(property, { seed: 1, numRuns: 400 }));
});
