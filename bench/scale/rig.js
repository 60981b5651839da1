import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { MAXVER } from "#oracle/znodes.js";
import { closeCluster, defaultCluster } from "../support/cluster.js";
import { withScratch } from "../support/scratch.js";
import { inParallel } from "../support/statistics.js";
import { residentBytes } from "./evidence.js";
import { contentOf, pathOf, sampleOf } from "./files.js";
import { evict, indexFileOf, plantSeed, seedIndex } from "./seed.js";

export const PATIENCE_MS = 10 * 60_000;
const POLL_MS = 20;
const CHECKED_FILES = 500;

/** Runs `use` with a stopped cluster of one nameserver and three stores, each of which holds all of the files. */
export function withSeededCluster(zooKeeper, settings, use) {
  return withScratch(async (directory) => {
    const rig = new Rig(defaultCluster(directory, zooKeeper), settings);
    try {
      await rig.seed();
      return await use(rig);
    } finally {
      await closeCluster(rig.cluster);
    }
  });
}

class Rig {
  #changed = new Set();
  #made = 0;

  constructor(cluster, settings) {
    this.cluster = cluster;
    this.settings = settings;
    this.seeded = settings.files;
    /** How many files there should be now. */
    this.files = settings.files;
    // A dead store is dropped sooner, and rounds run only when they are asked for.
    const heartbeat = `${settings.heartbeat}ms`;
    Object.assign(cluster.nameserverFlags, {
      heartbeat,
      gcInterval: "24h",
      rebalanceRate: 0,
      sessionTimeout: settings.sessionTimeout,
    });
    Object.assign(cluster.storeFlags, { heartbeat });
  }

  async seed() {
    const { cluster, settings } = this;
    const seed = await seedIndex(settings.seeds, settings.files, settings.fileBytes);
    await cluster.start({ nameservers: 1, stores: 3 });
    this.emptyEpoch = (await cluster.status()).state.term.epoch;
    if (settings.phases.includes("memory")) this.emptyMemory = await this.memoryAtRest();
    await Promise.all(cluster.servers.map((server) => server.stop()));

    for (const store of cluster.stores) await plantSeed(store, seed);
    this.evicted = cluster.stores.every((store) => evict(indexFileOf(store)));
    await cluster.withOracle(async (session) => {
      const { data, version } = await session.get(MAXVER);
      assert(await session.set(MAXVER, String(Number(data) + settings.files), version));
    });
  }

  memory() {
    const { nameservers, stores } = this.cluster;
    return { nameserver: residentBytes(nameservers[0]), store: Math.max(...stores.map(residentBytes)) };
  }

  async memoryAtRest() {
    await sleep(this.settings.rest);
    return this.memory();
  }

  connect() {
    return this.cluster.connect({ zookeeper: this.cluster.zookeeper, timeoutMs: PATIENCE_MS });
  }

  /** Resolves to the first status of the leader that passes the check. */
  async until(what, check) {
    for (const endMs = performance.now() + PATIENCE_MS; performance.now() < endMs; await sleep(POLL_MS)) {
      const status = await this.cluster.status();
      if (check(status)) return status;
    }
    throw new Error(`Gave up waiting for ${what}.`);
  }

  /** By the leader's view: three stores are up, each with every file, and nothing keeps a round from running. */
  untilWhole() {
    return this.until("three copies of every file", ({ stores, files, underReplicated, collectionBlocker }) => {
      const whole = stores.filter((store) => store.state === "up" && Number(store.files) === this.files);
      return whole.length === 3 && Number(files) === this.files && underReplicated === 0n && !collectionBlocker;
    });
  }

  /** The number of a seeded file that no phase has changed. */
  intact(position) {
    let index = sampleOf(position, this.seeded);
    while (this.#changed.has(index)) index = (index + 1) % this.seeded;
    return index;
  }

  /** The path of a seeded file, for the caller to replace or delete. */
  takePath() {
    const index = this.intact(this.#changed.size);
    this.#changed.add(index);
    return pathOf(index);
  }

  /** Creates a file among the seeded ones. */
  async createNew(client) {
    const index = this.seeded + this.#made++;
    await client.create(pathOf(index), contentOf(index, this.settings.fileBytes));
    this.files++;
  }

  /** Resolves to the path. */
  async deleteOne(client) {
    const path = this.takePath();
    await client.delete(path);
    this.files--;
    return path;
  }

  /** Reads a sample of the seeded files, each through `read(path)`. */
  checkServed(read) {
    return inParallel(Math.min(CHECKED_FILES, this.seeded), 16, async (position) => {
      const index = this.intact(position);
      assert(contentOf(index, this.settings.fileBytes).equals(await read(pathOf(index))), `${pathOf(index)} differs`);
    });
  }

  /** Like `checkServed`, from one store's own copies. */
  checkHeld({ address }) {
    return this.checkServed(async (path) => (await this.cluster.peers.store(address).fetch({ path })).data);
  }

  /** Kills a store, and resolves once the leader has dropped it. */
  async lose(store) {
    await store.kill();
    const isUp = ({ address, state }) => address === store.address && state === "up";
    await this.until("the store to be dropped", ({ stores }) => !stores.some(isUp));
  }

  async collect() {
    const result = await this.cluster.tryCollect();
    assert.equal(result.blocker, "");
    return result;
  }
}
