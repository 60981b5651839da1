import { CairnError } from "cairnfs";
import { contextOf } from "#client/connection/contexts.js";
import { TreeCalls } from "#client/tree-calls.js";
import { infoOf } from "#client/types/file-info.js";
import { bytesFor, KiB, toArray } from "../support/data.js";
import { Contents } from "./contents.js";
import { History } from "./history.js";

const FILLER = bytesFor("filler", 400 * KiB);

/** In the index, in a blob sent whole, and in a blob that is streamed. */
const SIZES = { small: [0, 200], medium: [65 * KiB, 70 * KiB], large: [257 * KiB, FILLER.length] };
const SIZE_WEIGHTS = { small: 24, medium: 2, large: 1 };

const PLAIN = { write: 8, delete: 3, read: 6, stat: 2, list: 1 };
const LIBRARY = { ...PLAIN, append: 4, overwrite: 1, writeIf: 3, deleteIf: 1, copy: 1, move: 1 };
export const MIXES = {
  plain: PLAIN,
  /** What any release's library can do. */
  library: LIBRARY,
  everything: { ...LIBRARY, patch: 2 },
  edits: { write: 1, delete: 1, read: 5, append: 8, overwrite: 1, writeIf: 4, deleteIf: 1, patch: 3 },
};

/** Copies and moves go here, and nothing builds on them: what an unknown copy wrote is known only if it is read. */
export const COPY_PATH = "/copy";

/**
 * Clients' calls on a few paths, each recorded in a history. The chaos tests and the simulator share it.
 * Every write puts its name in the file's metadata, so a read tells exactly which one it saw.
 */
export class Workload {
  history = new History();
  counts = { succeeded: 0, failed: 0, unknown: 0, stale: 0 };
  #contents = new Contents();
  /** The latest info that anyone has had of each path. Conditions come from it, so they are often out of date. */
  #lastSeen = new Map();
  #statesSeen = new Map();
  #unsureCopies = [];
  #writes = 0;

  /** Earlier paths are used more often, so that the last ones lie untouched through many faults. */
  constructor({ random, now, paths, mix = MIXES.everything }) {
    Object.assign(this, { random, now, paths, mix });
  }

  /** Makes one call. It throws only if the call showed a fault by itself. */
  async step(cairn, by) {
    const path = this.paths[Math.floor(this.random() ** 2 * this.paths.length)];
    await this.call(this.random.weighted(this.mix), cairn, path, by);
  }

  /** Resolves to whether the call got an answer. */
  async call(kind, cairn, path, by) {
    const start = this.now();
    const record = (call) => this.history.add({ path, by, start, end: this.now(), ...call });
    try {
      await this[kind](cairn, path, record);
    } catch (error) {
      if (!(error instanceof CairnError) || error.code === "invalid") throw error;
      if (error.outcomeUnknown || !["not_found", "condition_failed"].includes(error.code)) {
        this.counts[error.outcomeUnknown ? "unknown" : "failed"]++;
        this.lastFailure = error;
        return false;
      }
      if (error.code === "not_found") record({ kind: "read", value: null });
    }
    this.counts.succeeded++;
    return true;
  }

  check() {
    for (const call of this.#unsureCopies.splice(0)) {
      const value = this.#statesSeen.get(call.writer);
      if (!value) continue;
      this.history.add({ ...call, path: COPY_PATH, value, outcome: "unknown" });
      this.history.add({ ...call, ...sourceRead(value) });
    }
    this.history.check();
  }

  write(cairn, path, record) {
    const { writer, parts, data, metadata } = this.#newData();
    return this.#written(
      cairn.create(path, data, { metadata }),
      { writer, value: this.#contents.written(writer, parts) },
      record,
    );
  }

  append(cairn, path, record) {
    return this.#edit(record, undefined, (data, options) => cairn.append(path, data, options));
  }

  overwrite(cairn, path, record) {
    // No file is shorter than this.
    const offset = this.random.between(0, 3);
    return this.#edit(record, offset, (data, options) => cairn.create(path, data, { ...options, offset }));
  }

  /** As a mount does it: new bytes at both ends of the revision that it has just looked up. */
  async patch(cairn, path, record) {
    const calls = new TreeCalls(contextOf(cairn));
    const base = await calls.look(path);
    if (!base) return record({ kind: "read", value: null });
    this.#saw(infoOf(base, false), record);
    const { writer, parts } = this.#newData();
    const [head, tail] = [parts[0].subarray(0, 1), Buffer.concat(parts)];
    const end = this.random.between(2, base.size);
    const stretches = [
      { start: 0, end: 1, kept: false, bytes: head },
      { start: 1, end, kept: true },
      { start: end, end: end + tail.length, kept: false, bytes: tail },
    ];
    const before = infoOf(base, false).metadata.writer;
    const holds = Object.assign((state) => Contents.writerOf(state) === before, { label: before });
    const step = (state) => (holds(state) ? this.#contents.patched(state, writer, stretches) : undefined);
    const patch = { stretches, bytesOf: ({ bytes }) => [bytes], attributes: { "user.writer": writer }, modifiedMs: 0 };
    const patched = calls.patch(base, patch).then((entry) => infoOf(entry, false));
    return this.#written(
      unlessRefused(patched, holds, record),
      { writer, label: `${writer} patches ${before}`, step },
      record,
    );
  }

  writeIf(cairn, path, record) {
    const { writer, parts, data, metadata } = this.#newData();
    const { condition, holds } = this.#condition(path);
    const value = this.#contents.written(writer, parts);
    const call = {
      writer,
      label: `write ${value} if ${holds.label}`,
      step: (state) => (holds(state) ? value : undefined),
    };
    return this.#written(
      unlessRefused(cairn.create(path, data, { metadata, ...condition }), holds, record),
      call,
      record,
    );
  }

  delete(cairn, path, record) {
    return this.#written(cairn.delete(path), { kind: "delete" }, record);
  }

  deleteIf(cairn, path, record) {
    const { condition, holds } = this.#condition(path);
    if (condition.ifAbsent) return this.stat(cairn, path, record);
    const call = {
      kind: "delete",
      label: `delete if ${holds.label}`,
      step: (state) => (holds(state) ? null : undefined),
    };
    return this.#written(unlessRefused(cairn.delete(path, condition), holds, record), call, record);
  }

  copy(cairn, path, record) {
    return this.#copied((options) => cairn.copy(path, COPY_PATH, options), record);
  }

  async move(cairn, path, record) {
    try {
      const content = Contents.contentOf(await this.#copied((options) => cairn.move(path, COPY_PATH, options), record));
      const step = (state) => (Contents.contentOf(state) === content ? null : undefined);
      record({ kind: "delete", label: `move away ${content}`, step, outcome: "ok" });
    } catch (error) {
      if (error.outcomeUnknown) record({ kind: "delete", outcome: "unknown" });
      throw error;
    }
  }

  async read(cairn, path, record) {
    const stream = await cairn.read(path);
    const found = Contents.measure(await toArray(stream));
    if (found.size !== stream.info.size || found.checksum !== stream.info.checksum)
      throw new Error(
        `A read of ${path} gave ${found.size} bytes that are not those of revision ${stream.info.revision}.`,
      );
    this.#saw(stream.info, record);
  }

  async stat(cairn, path, record) {
    this.#saw(await cairn.stat(path), record);
  }

  async list(cairn, _, record) {
    const listed = await toArray(cairn.list());
    for (const path of [...this.paths, COPY_PATH]) {
      const info = listed.find((item) => item.path === path);
      if (info) this.#saw(info, record);
      else record({ kind: "read", path, value: null });
    }
  }

  #newData() {
    const writer = `w${++this.#writes}`;
    const size = this.random.between(...SIZES[this.random.weighted(SIZE_WEIGHTS)]);
    const parts = [Buffer.from(`${writer} `), FILLER.subarray(0, size)];
    const data = this.random.pick([() => Buffer.concat(parts), () => parts.values(), () => () => parts])();
    return { writer, parts, data, metadata: { writer } };
  }

  #edit(record, offset, send) {
    const { writer, parts, data, metadata } = this.#newData();
    const step = (state) => this.#contents.edited(state, writer, parts, offset);
    return this.#written(
      send(data, { metadata }),
      { writer, label: `${writer} at ${offset ?? "the end"}`, step },
      record,
    );
  }

  #condition(path) {
    const seen = this.random.chance(0.8) ? this.#lastSeen.get(path) : undefined;
    const writer = seen?.metadata.writer;
    const holds = Object.assign((state) => Contents.writerOf(state) === writer, { label: writer ?? "absent" });
    return { condition: seen ? { ifRevision: seen.revision } : { ifAbsent: true }, holds };
  }

  async #written(promise, call, record) {
    try {
      const info = await promise;
      if (info) this.#lastSeen.set(info.path, info);
      record({ kind: "write", ...call, revision: info?.revision, outcome: "ok" });
    } catch (error) {
      record({ kind: "write", ...call, outcome: error.outcomeUnknown ? "unknown" : "failed" });
      throw error;
    }
  }

  /** A copy is a read of its source and a write of what that gave. */
  async #copied(send, record) {
    const writer = `w${++this.#writes}`;
    try {
      const info = await send({ metadata: { writer } });
      const value = Contents.stateOf(writer, info);
      record(sourceRead(value));
      record({ kind: "write", path: COPY_PATH, writer, value, revision: info.revision, outcome: "ok" });
      return value;
    } catch (error) {
      // A move that found its source changed has made its copy.
      if (error.outcomeUnknown || error.code === "condition_failed") {
        this.#unsureCopies.push(record({ kind: "write", writer, label: `copy ${writer}`, outcome: "failed" }));
      }
      throw error;
    }
  }

  #saw(info, record) {
    const { writer } = info.metadata;
    const value = Contents.stateOf(writer, info);
    if (info.stale) return void this.counts.stale++;
    this.#lastSeen.set(info.path, info);
    this.#statesSeen.set(writer, value);
    record({ kind: "read", path: info.path, writer, value, revision: info.revision });
  }
}

function sourceRead(copy) {
  const content = Contents.contentOf(copy);
  return {
    kind: "read",
    label: `copy from ${content}`,
    step: (state) => (Contents.contentOf(state) === content ? state : undefined),
  };
}

/** A failed condition is a read that saw something else. */
function unlessRefused(promise, holds, record) {
  return promise.catch((error) => {
    if (error.code === "condition_failed" && !error.outcomeUnknown)
      record({ kind: "read", label: `saw not ${holds.label}`, step: (state) => (holds(state) ? undefined : state) });
    throw error;
  });
}
