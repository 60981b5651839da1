const KEYS = ["k0", "k1"];
const MIX = { put: 4, delete: 2, remove: 5, hold: 1, release: 1, list: 2, read: 4 };

/**
 * Writes, locks and deletes versions, one call at a time. A version stays until it is asked to go, never comes back, and
 * cannot go while it is held. The live file is always the latest version.
 */
export class VersionWorkload {
  counts = { versionsDeleted: 0, locksMet: 0 };
  isSetUp = false;
  /**
   * By key. A write has a `text` unless it is a marker, and an `id` once that is known. Its `state` is "doubtful" while
   * it may or may not be listed, and "leaving" once it is no longer listed but the live file may not show that yet.
   */
  #writes = new Map(KEYS.map((key) => [key, []]));
  #serial = 0;

  constructor(random) {
    this.random = random;
  }

  /** It throws only if the call showed a fault. */
  async step(calls) {
    await this.#call(this.isSetUp ? this.random.weighted(MIX) : "setUp", calls, this.random.pick(KEYS));
  }

  /** Resolves to what is still wrong, in words. */
  async findFlaw(calls) {
    for (const key of this.isSetUp ? KEYS : []) {
      if (!(await this.#call("audit", calls, key))) return this.lastFailure.message;
      if (this.lag) return this.lag;
    }
    return undefined;
  }

  async #call(kind, calls, key) {
    try {
      await this[kind](calls, key, this.#writes.get(key));
      return true;
    } catch (error) {
      if (!calls.isOutage(error)) throw error;
      this.lastFailure = error;
      return false;
    }
  }

  async setUp(calls) {
    await calls.setUp();
    this.isSetUp = true;
  }

  async put(calls, key, writes) {
    const legalHold = this.random.chance(0.2);
    const write = { text: `v${this.#serial++}`, state: "doubtful", held: legalHold };
    writes.push(write);
    Object.assign(write, {
      id: await calls.put(key, write.text, legalHold ? { legalHold } : undefined),
      state: "there",
    });
  }

  async delete(calls, key, writes) {
    const write = { state: "doubtful", held: false };
    writes.push(write);
    Object.assign(write, { id: await calls.delete(key), state: "there" });
  }

  async remove(calls, key, writes) {
    const write = this.random.pick(writes.filter(({ id, state }) => id && state !== "gone").slice(-2));
    if (!write) return;
    const { state, held } = write;
    if (held !== true && state === "there") write.state = "doubtful";
    const isRefused = await calls.remove(key, write.id);
    if (isRefused === (held === false) && held !== "maybe")
      throw new Error(`The delete of ${key}@${write.id} was ${isRefused ? "refused without" : "let through a"} hold.`);
    write.state = isRefused ? state : "gone";
    this.counts[isRefused ? "locksMet" : "versionsDeleted"]++;
  }

  hold(calls, key, writes) {
    return this.#mark(calls, key, writes, true);
  }

  release(calls, key, writes) {
    return this.#mark(calls, key, writes, false);
  }

  async #mark(calls, key, writes, legalHold) {
    const write = writes.findLast(({ text, state, held }) => text && state === "there" && held !== legalHold);
    if (!write) return;
    write.held = "maybe";
    await calls.mark(key, write.id, { legalHold });
    write.held = legalHold;
  }

  async list(calls, key, writes) {
    const listed = await calls.list(key);
    for (const write of writes.filter(({ id }) => id)) {
      const isListed = listed.some(({ id }) => id === write.id);
      if (write.state === "doubtful" && !isListed) write.state = "leaving";
      if (write.state !== "doubtful" && isListed !== (write.state === "there"))
        throw new Error(`${key}@${write.id} is ${isListed ? "listed again" : "lost"}.`);
    }
    for (const { id, isMarker } of listed.filter(({ id }) => !writes.some((write) => write.id === id))) {
      const text = isMarker ? undefined : await calls.read(key, id);
      const write = writes.find((one) => !one.id && one.text === text);
      if (!write) throw new Error(`${key}@${id} is listed, and nobody wrote it.`);
      Object.assign(write, { id, state: "there" });
    }
    return listed;
  }

  async read(calls, key, writes) {
    const text = await calls.read(key);
    const latest = writes.filter(({ state }) => state === "there").reduce((a, b) => (b.id > a.id ? b : a), { id: 0n });
    const newer = writes.filter(({ id = Infinity, state }) => id > latest.id && state !== "gone");
    if (![latest, ...newer].some((write) => write.text === text))
      throw new Error(`${key} reads as ${text}, and its latest version is ${latest.text} at ${latest.id}.`);
  }

  async audit(calls, key, writes) {
    const listed = (await this.list(calls, key, writes)).sort((a, b) => Number(a.id - b.id));
    const textOf = (version) => writes.find(({ id }) => id && id === version?.id)?.text;
    for (const version of listed.filter(({ isMarker }) => !isMarker))
      if ((await calls.read(key, version.id)) !== textOf(version)) throw new Error(`${key}@${version.id} has changed.`);
    const live = await calls.read(key);
    this.lag = live === textOf(listed.at(-1)) ? undefined : `${key} reads as ${live}, which is not its latest version`;
  }
}
