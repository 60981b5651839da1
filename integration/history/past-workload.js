import { CairnError } from "cairnfs";
import { toArray } from "../support/data.js";
import { Contents } from "./contents.js";
import { pastCallsOf } from "./past-calls.js";
import { checkPast } from "./past-rules.js";
import { COPY_PATH } from "./workload.js";

export const EXPIRING_FOLDER = "/expiring/";

const MIX = { view: 16, read: 6, restore: 3, purge: 1, writeExpiring: 1, statExpiring: 3 };

/** Calls on the history of those of a `Workload`'s paths that are in `folder`, and on files that expire. */
export class PastWorkload {
  counts = { views: 0, keptSeen: 0, purges: 0, expired: 0 };
  #keptFrom = Infinity;
  #views = [];
  #purges = [];
  #expiring = [];

  constructor(workload, { folder, keepMs, expireMs }) {
    Object.assign(this, { workload, folder, keepMs, expireMs, random: workload.random, now: workload.now });
    this.paths = workload.paths.filter((path) => path.startsWith(folder));
  }

  get isSetUp() {
    return this.#keptFrom < Infinity;
  }

  /** Makes the settings if that is still to do, or else one call. It throws only if the call showed a fault by itself. */
  async step(cairn) {
    const kind = this.isSetUp ? this.random.weighted(MIX) : "setUp";
    await this.call(kind, cairn, this.random.pick(this.paths));
  }

  /** Resolves to whether the call got an answer. */
  async call(kind, cairn, path) {
    try {
      await this[kind](cairn, path, this.now());
      return true;
    } catch (error) {
      if (!(error instanceof CairnError) || error.code === "invalid") throw error;
      this.lastFailure = error;
      return error.code === "not_found";
    }
  }

  /** Reads every revision that is left. Resolves to what is still wrong, in words. */
  async findFlaw(cairn) {
    if (!this.isSetUp && !(await this.call("setUp", cairn))) return this.lastFailure.message;
    for (const path of this.paths) {
      if (!(await this.call("view", cairn, path))) return this.lastFailure.message;
      for (const item of this.#filesSeenAt(path))
        if (!(await this.call("readItem", cairn, item))) return this.lastFailure.message;
    }
    for (const file of this.#expiring) {
      if (!(await this.call("statFile", cairn, file))) return this.lastFailure.message;
      if (file.goneAt === undefined) return `${file.path} has not expired`;
    }
    return undefined;
  }

  check() {
    for (const path of this.paths) {
      const at = (list) => list.filter((item) => item.path === path);
      const seen = { calls: at(this.workload.history.calls), views: at(this.#views), purges: at(this.#purges) };
      checkPast(path, { ...seen, keptFrom: this.#keptFrom, keepMs: this.keepMs });
    }
  }

  async setUp(cairn) {
    const { folder, keepMs, expireMs } = this;
    await pastCallsOf(cairn).setFolder(EXPIRING_FOLDER, { expireMs });
    await pastCallsOf(cairn).setFolder(folder, { keepMs });
    this.#keptFrom = this.now();
  }

  async view(cairn, path, start) {
    const items = await pastCallsOf(cairn).history(path);
    this.#views.push({ path, start, end: this.now(), items });
    this.counts.views++;
    this.counts.keptSeen += items.filter(({ current, deleted }) => !current && !deleted).length;
  }

  async read(cairn, path) {
    const item = this.random.pick(this.#filesSeenAt(path));
    if (item) await this.readItem(cairn, item);
  }

  async readItem(cairn, { path, revision, size, checksum, metadata }) {
    const stream = await cairn.read(path, { revision });
    const found = Contents.measure(await toArray(stream));
    if (found.size !== size || found.checksum !== checksum || stream.info.metadata.writer !== metadata.writer)
      throw new Error(`A read of revision ${revision} of ${path} gave something else than its history showed.`);
  }

  async restore(cairn, path, start) {
    const item = this.random.pick(this.#filesSeenAt(path));
    if (!item) return;
    const value = Contents.stateOf(item.metadata.writer, item);
    const record = (outcome) =>
      this.workload.history.add({
        kind: "write",
        path: COPY_PATH,
        by: "restore",
        value,
        start,
        end: this.now(),
        outcome,
      });
    await pastCallsOf(cairn)
      .restoreFile(item, COPY_PATH)
      .catch((error) => {
        record(error.outcomeUnknown ? "unknown" : "failed");
        throw error;
      });
    record("ok");
  }

  async purge(cairn, path, start) {
    const call = { path, start, end: Infinity, ok: false };
    this.#purges.push(call);
    await pastCallsOf(cairn).purge(path);
    Object.assign(call, { end: this.now(), ok: true });
    this.counts.purges++;
  }

  async writeExpiring(cairn, _, start) {
    const path = `${EXPIRING_FOLDER}${start}`;
    await cairn.create(path, path);
    this.#expiring.push({ path, start });
  }

  async statExpiring(cairn, _, start) {
    const file = this.random.pick(this.#expiring);
    if (file) await this.statFile(cairn, file, start);
  }

  async statFile(cairn, file, start) {
    try {
      if (!(await cairn.stat(file.path)).stale && file.goneAt < start) throw new Error(`${file.path} has come back.`);
    } catch (error) {
      if (error.code !== "not_found") throw error;
      const ageMs = this.now() - file.start;
      if (ageMs < 0.9 * this.expireMs) throw new Error(`${file.path} has expired after ${ageMs} ms.`, { cause: error });
      if (file.goneAt === undefined) this.counts.expired++;
      file.goneAt ??= this.now();
    }
  }

  #filesSeenAt(path) {
    return this.#views.findLast((view) => view.path === path)?.items.filter(({ deleted }) => !deleted) ?? [];
  }
}
