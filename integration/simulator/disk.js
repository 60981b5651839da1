import Sqlite from "better-sqlite3";
import { CairnError } from "#core/errors.js";
import { causeOf } from "#disk/causes.js";
import { createSchema } from "#filestore/index/schema.js";
import { batchWriter } from "#filestore/index/writer.js";

const ROOMY_BYTES = 1e12;

/** The ways in which a disk can refuse work while it has room to spare: the system's error, and the steps that meet it. */
export const AILMENTS = {
  readOnly: { code: "EROFS", steps: ["commit", "write", "remove", "glance"] },
  overQuota: { code: "EDQUOT", steps: ["write"] },
  quotaSpent: { code: "EDQUOT", steps: ["commit", "write"] },
  blobsForbidden: { code: "EACCES", steps: ["write", "remove", "glance"] },
  noDescriptors: { code: "EMFILE", steps: ["write", "open", "glance"] },
};

/** A store's disk: the real index on an in-memory SQLite, and blob files that lose what was not flushed. */
export class SimulatedDisk {
  /** Other programs have filled it, so the store knows that there is no room. */
  full = false;
  /** It has told the leader that it has no room, at some time. */
  wasFull = false;
  /** One of `AILMENTS`, while it lasts. */
  ailment;
  /** Bits have been flipped on it. */
  rotten = false;
  /** By path, as of the last commit. */
  rows = new Map();
  /** Each value that `rows` has had, with the time until which it had it. */
  pastRows = [];
  files = new Map();
  /** From those files. */
  readBytes = 0;

  constructor(world, storeId) {
    this.world = world;
    this.storeId = storeId;
    this.database = new Sqlite(":memory:");
    createSchema(this.database, storeId);
    this.selectRows = this.database
      .prepare("SELECT json_group_array(json_array(path, revision, version, tombstone, damaged)) FROM held")
      .pluck();
  }

  /** The StoreDisk for one run of the store. */
  mount(process) {
    const write = batchWriter(this.database);
    const wait = () => process.sleep(this.world.delay("disk"));
    return {
      database: this.database,
      // A crash can come before the flush, or between the flush and the news of it.
      commit: async (batch) => {
        await wait();
        this.#maybeRunOutOfSpace("SQLITE_FULL");
        this.#maybeRefuse("commit");
        const committed = write(batch);
        this.#noteRows();
        await process.sleep(this.world.random());
        return committed;
      },
      files: this.#blobFiles(wait),
      availableBytes: () => (this.full ? 0 : ROOMY_BYTES),
      lost: new Promise(() => {}),
      glance: async () => this.#maybeRefuse("glance"),
      probe: async () => (await wait(), this.#maybeRefuse("write")),
      findCause: async (error) => causeOf(error.cause ?? error),
      explainFailure: async (error) => new CairnError("corrupt", `The index has failed: ${error.stack}`),
      close: async () => {},
    };
  }

  losePower() {
    for (const [id, file] of this.files) {
      if (file.flushed) continue;
      if (this.world.random.chance(0.5)) this.files.delete(id);
      else file.bytes = file.bytes.subarray(0, this.world.random.between(0, file.bytes.length - 1));
    }
  }

  /** Flips a bit in some blob, cuts one short, or loses one. */
  rot() {
    const { random } = this.world;
    const inline = this.database.prepare("SELECT id, bytes FROM blobs WHERE bytes NOT NULL").all();
    const blob = random.pick([...inline, ...[...this.files].map(([id, file]) => ({ id, file, bytes: file.bytes }))]);
    if (!blob?.bytes.length) return;
    this.rotten = true;
    const position = random.between(0, blob.bytes.length - 1);
    const bytes = Buffer.from(random.chance(0.3) ? blob.bytes.subarray(0, position) : blob.bytes);
    bytes[position] ^= 1 << random.between(0, 7);
    if (!blob.file) this.database.prepare("UPDATE blobs SET bytes = ? WHERE id = ?").run(bytes, blob.id);
    else if (random.chance(0.3)) this.files.delete(blob.id);
    else blob.file.bytes = bytes;
  }

  /** Blobs, as rows or as files, that no entry refers to. */
  orphans() {
    const used = new Set(this.database.prepare("SELECT value ->> 0 FROM entries, json_each(extents)").pluck().all());
    return [...this.database.prepare("SELECT id FROM blobs").pluck().all(), ...this.files.keys()].filter(
      (id) => !used.has(id),
    );
  }

  miscountsKeptBytes() {
    const usedBy = (keys) => `(SELECT value ->> 0 FROM entries, json_each(extents) WHERE entries.path ${keys} '/*')`;
    const kept = `SELECT total(size) FROM blobs WHERE id IN ${usedBy("NOT GLOB")} AND id NOT IN ${usedBy("GLOB")}`;
    return this.database.prepare(`SELECT kept_bytes != (${kept}) FROM state`).pluck().get() === 1;
  }

  #noteRows() {
    const text = this.selectRows.get();
    if (text === this.rowsText) return;
    this.rowsText = text;
    const before = this.rows;
    this.pastRows.push({ rows: before, untilMs: this.world.scheduler.nowMs });
    const toRow = ([path, revision, version, tombstone, damaged]) => [
      path,
      { storeId: this.storeId, revision, version, tombstone, damaged },
    ];
    this.rows = new Map(JSON.parse(text).map(toRow));
    const { minver } = this.world.zooKeeper;
    const same = (a, b) =>
      a?.revision === b?.revision &&
      a?.damaged === b?.damaged &&
      (a?.version === b?.version || (a?.version >= minver && b?.version >= minver));
    for (const [path, row] of before)
      if (!this.rows.has(path)) this.world.invariants.checkRemoval(path, row, this.#seenReplicas());
    const paths = [...new Set([...before.keys(), ...this.rows.keys()])];
    this.world.invariants.check(paths.filter((path) => !same(before.get(path), this.rows.get(path))));
  }

  #seenReplicas() {
    return this.database.prepare("SELECT seen ->> 'replicas' FROM state").pluck().get();
  }

  #blobFiles(wait) {
    return {
      create: async (id) => {
        await wait();
        this.#maybeRefuse("write");
        const file = { bytes: Buffer.alloc(0), flushed: false };
        this.files.set(id, file);
        return {
          append: async (bytes) => {
            await wait();
            this.#maybeRunOutOfSpace("ENOSPC");
            this.#maybeRefuse("write");
            file.bytes = file.bytes.length === 0 ? bytes : Buffer.concat([file.bytes, bytes]);
            file.flushed = false;
          },
          flush: async () => {
            await wait();
            this.#maybeRunOutOfSpace("ENOSPC");
            this.#maybeRefuse("write");
            file.flushed = true;
          },
          close: async () => {},
        };
      },
      open: async (id) => {
        await wait();
        this.#maybeRefuse("open");
        const file = this.files.get(id);
        if (!file) throw Object.assign(new Error(`blob ${id} does not exist`), { code: "ENOENT" });
        const read = async (offset, length) => (
          (this.readBytes += length),
          file.bytes.subarray(offset, offset + length)
        );
        return { read, close: async () => {} };
      },
      remove: async (ids) => {
        await wait();
        this.#maybeRefuse("remove");
        for (const id of ids) this.files.delete(id);
      },
    };
  }

  #maybeRefuse(step) {
    if (!this.ailment?.steps.includes(step)) return;
    const cause = Object.assign(new Error(`cannot ${step}`), { code: this.ailment.code });
    throw step === "commit"
      ? Object.assign(new Error("disk I/O error", { cause }), { code: "SQLITE_IOERR_WRITE" })
      : cause;
  }

  #maybeRunOutOfSpace(code) {
    if (!this.world.mishap("noSpace")) return;
    this.wasFull = true;
    throw Object.assign(new Error("no space left on device"), { code });
  }
}
