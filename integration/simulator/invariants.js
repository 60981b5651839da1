import { historyIdOf, writeKeptAt } from "#core/hidden.js";
import { revisionsFrom } from "#nameserver/namespace/namespace.js";
import { NameServer, Verdict } from "#proto/gen/cairn/v1/nameserver_pb.js";

/**
 * The promise, checked on the disks themselves after every commit and every write to the oracle. A history shows a
 * loss only if the wrong stores then fail and somebody reads; this shows it the moment that it becomes possible.
 */
export class Invariants {
  /** For each path, the highest revision that a leader has acknowledged or served. */
  #promised = new Map();
  /** For each path, the tombstones that a quorum has held. */
  #deletions = new Map();
  #grantedVersions = new Set();
  #roster = {};
  /** Later revisions are in a kept folder. */
  #keptAbove = Infinity;
  #epochBeganMs = new Map();
  /** How many times a store has confirmed a mirror in place of sending its inventory. */
  resumed = 0;
  staleAnswers = 0;
  quorumRaises = 0;
  /** How many times the roster has begun, and has ceased, to promise a quorum of zones. */
  zonePromises = 0;
  zoneFalls = 0;
  /** The paths that some round has spared. */
  spared = new Set();
  /** How many sound copies of winners were dropped, by moves and by trims. */
  trimmed = 0;
  /** The rows that a leader has sent readers to, and that are still on their disks. */
  #offered = new Set();
  /** The stores that have ever been taken off the roster as drained. */
  drained = new Set();

  constructor(world) {
    this.world = world;
  }

  /** Called once every path is known to be kept. */
  beginKeeping() {
    if (this.#keptAbove === Infinity) this.#keptAbove = Math.max(0, ...[...this.#grantedVersions].map(Number));
  }

  observe(method, request, response) {
    const { addFileOrTombstone, confirmWrite, doRead, doDelete, doCreate, prepareDelete } = NameServer.method;
    if (method === addFileOrTombstone)
      request.reports.forEach(({ entry }, position) => response.acknowledged[position] && this.#acknowledge(entry));
    if (method === confirmWrite && response.verdict === Verdict.ACKNOWLEDGED) this.#promiseToKeep(request);
    if (method === doRead && !response.stale) this.#promise(response.entry);
    if (method === doRead && !response.stale) this.#noteOffered(response);
    if (method === doRead && response.stale) this.#checkStale(response.entry);
    if (method === doDelete) this.#acknowledge({ path: request.path, revision: response.revision });
    if ((method !== doCreate && method !== prepareDelete) || request.chainOnly) return;
    if (this.#grantedVersions.has(response.version)) this.#fail(`Version ${response.version} was handed out twice.`);
    this.#grantedVersions.add(response.version);
  }

  check(paths = new Set([...this.world.paths, ...this.#promised.keys()])) {
    const { disks, zooKeeper } = this.world;
    const text = zooKeeper.nodes["/roster"]?.data;
    if (text === undefined) return;
    const before = this.#roster;
    if (text !== this.#roster.text) this.#noteRoster(text);
    const { stores, quorum, epoch, zonesSince } = this.#roster;
    if (quorum > before.quorum) this.quorumRaises++;
    if (zonesSince !== before.zonesSince) this[zonesSince === undefined ? "zoneFalls" : "zonePromises"]++;
    if (!this.#epochBeganMs.has(epoch)) this.#epochBeganMs.set(epoch, this.world.scheduler.nowMs);
    for (const path of paths) {
      const minver = this.#minverOf(path);
      const counting = disks.flatMap((disk) => {
        const row = disk.rows.get(path);
        if (row?.damaged) this.#checkDamage(disk, path, row);
        return row?.version >= minver ? [row] : [];
      });
      this.#noteDeletions(path, counting);
      const promised = this.#promised.get(path);
      if (promised === undefined) continue;
      if (this.#isQuorum(counting.filter((row) => row.revision >= promised && stores.includes(row.storeId)))) continue;
      const collected = [...(this.#deletions.get(path) ?? [])].some(
        (revision) => revision >= promised && revision < minver,
      );
      const where = () => `(/minver ${minver}, roster ${stores}, copies ${JSON.stringify(counting)})`;
      if (!collected) this.#fail(`Revision ${promised} of ${path} was promised, but no quorum has it ${where()}.`);
      else if (counting.some((row) => !row.tombstone && row.revision <= promised))
        this.#fail(`${path} was deleted and collected, but an old copy still counts ${where()}.`);
    }
  }

  /** A path that a round has spared still counts from an earlier /minver. */
  #minverOf(path) {
    const { minver } = this.world.zooKeeper;
    const spared = this.#roster.spared?.find((item) => item.path === path && minver <= Number(item.through));
    return Number(spared?.floor ?? minver);
  }

  /** A move, a drain or a trim never takes a winner below its replica count, in the term that ordered the drop. */
  checkRemoval(path, { storeId, revision, version, damaged }, replicas) {
    const { disks, zooKeeper } = this.world;
    this.#offered.delete(`${storeId} ${path}@${revision}`);
    const rows = disks.flatMap((disk) => disk.rows.get(path) ?? []);
    if (damaged || version < zooKeeper.minver || rows.some((row) => row.revision > revision)) return;
    // A round drops the history entry of a write that never took effect.
    const write = writeKeptAt(path);
    if (write && write.revision >= this.#minverOf(write.path) && !this.#promised.has(path)) return;
    this.trimmed++;
    const left = rows.filter((row) => row.revision === revision).length;
    if (left < replicas) this.#fail(`${storeId} dropped ${path}@${revision}, which leaves ${left} copies.`);
  }

  /** What a new leader adopts for a store must be the rows that counted there at some moment of its own epoch. */
  checkTakeover({ namespace, znodes }, members) {
    const { disks, paths, zooKeeper } = this.world;
    const { minver } = zooKeeper;
    // A successor has collected since, so this leader will never serve.
    if (minver !== Number(znodes.minver)) return;
    const beganMs = this.#epochBeganMs.get(Number(znodes.term.epoch));
    const describe = (rowAt) =>
      paths
        .flatMap((path) => {
          const row = rowAt(path);
          return row
            ? `${path}@${row.revision}${row.tombstone ? " tombstone" : ""}${row.damaged ? " damaged" : ""}`
            : [];
        })
        .join();
    for (const member of members) {
      this.resumed++;
      const adopted = describe((path) => {
        const held = [...revisionsFrom(namespace.winner(path))].find(({ holders }) => holders.includes(member));
        return held && { ...held.entry, damaged: held.damaged.includes(member) };
      });
      const disk = disks.find(({ storeId }) => storeId === member.id);
      const truths = [...disk.pastRows.filter(({ untilMs }) => untilMs >= beganMs), disk].map(({ rows }) =>
        describe((path) => rows.get(path)?.version >= minver && rows.get(path)),
      );
      if (!truths.includes(adopted))
        this.#fail(`The leader adopted [${adopted}] for ${member.id}, which has held [${truths.join("] [")}].`);
    }
  }

  /** Without rot, the only damaged row is a bare one that a full disk was given in place of a copy. */
  #checkDamage(disk, path, { revision }) {
    if (this.world.disks.some(({ rotten }) => rotten)) return;
    const before = disk.pastRows.at(-1).rows.get(path);
    const wasSound = before?.revision === revision && !before.damaged;
    if (wasSound || !disk.wasFull) this.#fail(`${path} is damaged on ${disk.storeId}.`);
  }

  /** A stale answer may lag, but its version shows which /minver the nameserver knew, and it must not lag that. */
  #checkStale({ path, revision, version }) {
    this.staleAnswers++;
    const deletion = [...(this.#deletions.get(path) ?? [])].find((deleted) => revision < deleted && deleted < version);
    if (deletion) this.#fail(`${path}@${revision} was shown at version ${version}, though deleted at ${deletion}.`);
  }

  #noteOffered({ entry: { path, revision }, replicas }) {
    for (const { address, disk } of this.world.stores)
      if (replicas.includes(address) && disk.rows.get(path)?.revision === Number(revision))
        this.#offered.add(`${disk.storeId} ${path}@${revision}`);
  }

  /** A drained store may keep a write that landed too late to count, but none that a leader has counted. */
  #noteRoster(text) {
    const { disks, zooKeeper } = this.world;
    const before = this.#roster.drained ?? [];
    this.#roster = { text, ...JSON.parse(text) };
    for (const { path } of this.#roster.spared ?? []) this.spared.add(path);
    for (const id of this.#roster.drained ?? []) {
      if (this.#roster.stores.includes(id)) this.#fail(`${id} is drained, and yet on the roster.`);
      if (before.includes(id)) continue;
      this.drained.add(id);
      for (const [path, { revision, version }] of disks.find(({ storeId }) => storeId === id).rows)
        if (version >= zooKeeper.minver && this.#offered.has(`${id} ${path}@${revision}`))
          this.#fail(`${id} left the roster as drained while it held ${path}@${revision}.`);
    }
  }

  /** Of zones, if the roster promises that. */
  #isQuorum(rows) {
    const { quorum, zonesSince, sites } = this.#roster;
    const zoneOf = (id) => (zonesSince === undefined ? undefined : sites.find((site) => site.id === id)?.zone);
    return new Set(rows.map(({ storeId }) => zoneOf(storeId) ?? storeId)).size >= quorum;
  }

  #noteDeletions(path, rows) {
    for (const row of rows) {
      // The leader may have counted one holder before a newer write replaced its tombstone.
      if (!row.tombstone || !this.#isQuorum(rows.filter(({ revision }) => revision >= row.revision))) continue;
      this.#deletions.set(path, (this.#deletions.get(path) ?? new Set()).add(row.revision));
    }
  }

  #acknowledge(write) {
    this.#promise(write);
    this.#promiseToKeep(write);
  }

  /** Rule 17 (keep). */
  #promiseToKeep(write) {
    if (write.revision > this.#keptAbove) this.#promise(historyIdOf(write));
  }

  #promise({ path, revision }) {
    if (Number(revision) <= this.#promised.get(path)) return;
    this.#promised.set(path, Number(revision));
    this.check([path]);
  }

  #fail(message) {
    this.world.fail(new Error(message));
  }
}
