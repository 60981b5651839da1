import { crc32 } from "node:zlib";
import { CairnError } from "cairnfs";
import { bytesFor, KiB, toArray } from "../support/data.js";
import { History } from "./history.js";

const FILLER = bytesFor("filler", 700 * KiB);

/** In the index, in a blob sent whole, and in a blob that is streamed. */
const SIZES = { small: [0, 200], medium: [65 * KiB, 70 * KiB], large: [257 * KiB, FILLER.length] };

/** Clients' calls on a few paths, each recorded in a history. The chaos tests and the simulator share it. */
export class Workload {
  history = new History();
  counts = { succeeded: 0, failed: 0, unknown: 0, stale: 0 };
  #contents = new Map();
  #values = new Map();
  #writes = 0;

  /** Earlier paths are used more often, so that the last ones lie untouched through many faults. */
  constructor({ random, now, paths, sizes = { small: 16, medium: 2, large: 1 } }) {
    Object.assign(this, { random, now, paths, sizes });
  }

  /** Makes one call. It throws only if the call showed a fault by itself. */
  async step(cairn, by) {
    const kind = this.random.weighted({ write: 8, delete: 3, read: 6, stat: 2, list: 1 });
    const path = this.paths[Math.floor(this.random() ** 2 * this.paths.length)];
    await this.call(kind, cairn, path, by);
  }

  /** Resolves to whether the call succeeded. */
  async call(kind, cairn, path, by) {
    const start = this.now();
    const record = (call) => this.history.add({ path, by, start, end: this.now(), ...call });
    try {
      await this[kind](cairn, path, record);
    } catch (error) {
      if (!(error instanceof CairnError) || error.code === "invalid") throw error;
      if (error.code !== "not_found") {
        this.counts[error.outcomeUnknown ? "unknown" : "failed"]++;
        this.lastFailure = error;
        return false;
      }
      record({ kind: "read", value: null });
    }
    this.counts.succeeded++;
    return true;
  }

  async write(cairn, path, record) {
    const value = `w${++this.#writes}`;
    const size = this.random.between(...SIZES[this.random.weighted(this.sizes)]);
    const parts = [Buffer.from(`${value} `), FILLER.subarray(0, size)];
    this.#contents.set(value, parts);
    this.#values.set(
      `${parts[0].length + size} ${size === 0 ? crc32(parts[0]) : crc32(parts[1], crc32(parts[0]))}`,
      value,
    );
    const data = this.random.pick([() => Buffer.concat(parts), () => parts.values(), () => () => parts])();
    const { revision } = await recordFailure(cairn.create(path, data), { kind: "write", value }, record);
    record({ kind: "write", value, revision, outcome: "ok" });
  }

  async delete(cairn, path, record) {
    await recordFailure(cairn.delete(path), { kind: "delete" }, record);
    record({ kind: "delete", outcome: "ok" });
  }

  async read(cairn, path, record) {
    const stream = await cairn.read(path);
    const bytes = Buffer.concat(await toArray(stream));
    if (!bytes.equals(Buffer.concat(this.#contents.get(this.#valueOf(stream.info)))))
      throw new Error(
        `A read of ${path} gave ${bytes.length} bytes that are not those of revision ${stream.info.revision}.`,
      );
    this.#saw(stream.info, record);
  }

  async stat(cairn, path, record) {
    this.#saw(await cairn.stat(path), record);
  }

  async list(cairn, _, record) {
    const listed = await toArray(cairn.list());
    for (const path of this.paths) {
      const info = listed.find((item) => item.path === path);
      if (info) this.#saw(info, record);
      else record({ kind: "read", path, value: null });
    }
  }

  #saw(info, record) {
    const value = this.#valueOf(info);
    if (info.stale) this.counts.stale++;
    else record({ kind: "read", path: info.path, value, revision: info.revision });
  }

  #valueOf({ path, size, checksum }) {
    const value = this.#values.get(`${size} ${checksum}`);
    if (value === undefined) throw new Error(`${path} has content that nobody wrote.`);
    return value;
  }
}

async function recordFailure(promise, call, record) {
  try {
    return await promise;
  } catch (error) {
    record({ ...call, outcome: error.outcomeUnknown ? "unknown" : "failed" });
    throw error;
  }
}
