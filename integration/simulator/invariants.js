import { NameServer } from "#proto/gen/cairn/v1/nameserver_pb.js";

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

  constructor(world) {
    this.world = world;
  }

  observe(method, request, response) {
    const { addFileOrTombstone, doRead, doDelete, doCreate, prepareDelete } = NameServer.method;
    if (method === addFileOrTombstone)
      request.reports.forEach(({ entry }, position) => response.acknowledged[position] && this.#promise(entry));
    if (method === doRead && !response.stale) this.#promise(response.entry);
    if (method === doDelete) this.#promise({ path: request.path, revision: response.revision });
    if ((method !== doCreate && method !== prepareDelete) || request.chainOnly) return;
    if (this.#grantedVersions.has(response.version)) this.#fail(`Version ${response.version} was handed out twice.`);
    this.#grantedVersions.add(response.version);
  }

  check(paths = this.world.paths) {
    const { disks, zooKeeper } = this.world;
    const text = zooKeeper.nodes["/roster"]?.data;
    if (text === undefined) return;
    if (text !== this.#roster.text) this.#roster = { text, ...JSON.parse(text) };
    const { stores, quorum } = this.#roster;
    const { minver } = zooKeeper;
    for (const path of paths) {
      const counting = disks.flatMap((disk) => {
        const row = disk.rows.get(path);
        if (row?.damaged && !disks.some(({ rotten }) => rotten)) this.#fail(`${path} is damaged on ${disk.storeId}.`);
        return row?.version >= minver ? [row] : [];
      });
      this.#noteDeletions(path, counting, quorum);
      const promised = this.#promised.get(path);
      if (promised === undefined) continue;
      if (counting.filter((row) => row.revision >= promised && stores.includes(row.storeId)).length >= quorum) continue;
      const collected = [...(this.#deletions.get(path) ?? [])].some(
        (revision) => revision >= promised && revision < minver,
      );
      const where = () => `(/minver ${minver}, roster ${stores}, copies ${JSON.stringify(counting)})`;
      if (!collected) this.#fail(`Revision ${promised} of ${path} was promised, but no quorum has it ${where()}.`);
      else if (counting.some((row) => !row.tombstone && row.revision <= promised))
        this.#fail(`${path} was deleted and collected, but an old copy still counts ${where()}.`);
    }
  }

  #noteDeletions(path, rows, quorum) {
    for (const row of rows) {
      // The leader may have counted one holder before a newer write replaced its tombstone.
      if (!row.tombstone || rows.filter(({ revision }) => revision >= row.revision).length < quorum) continue;
      this.#deletions.set(path, (this.#deletions.get(path) ?? new Set()).add(row.revision));
    }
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
