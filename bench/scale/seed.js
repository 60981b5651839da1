import { spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import { existsSync, readFileSync } from "node:fs";
import { copyFile, mkdir, rename, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setImmediate as nextTurn } from "node:timers/promises";
import Sqlite from "better-sqlite3";
import { checksumOf } from "#core/checksum.js";
import { BlockChecksums } from "#filestore/blobs/blocks.js";
import { openIndexFile } from "#filestore/index/connection.js";
import { createSchema } from "#filestore/index/schema.js";
import { loadState, stateSaver } from "#filestore/index/state.js";
import { batchWriter } from "#filestore/index/writer.js";
import { contentOf, pathOf } from "./files.js";

export const DEFAULT_SEEDS = join(tmpdir(), "cairn-bench-seeds");
const FILES_PER_COMMIT = 10_000;
const CACHE_KIB = 512 * 1024;

/** An index that holds the files 0 to `files - 1`, at revisions from 1. It is made once, and kept in `folder`. */
export async function seedIndex(folder, files, fileBytes) {
  const seed = join(folder, `${files}-of-${fileBytes}-bytes-${formatKey()}.db`);
  if (existsSync(seed)) return seed;
  console.error(`Seeding ${seed}`);
  await mkdir(folder, { recursive: true });
  const draft = `${seed}.${process.pid}`;
  const database = new Sqlite(draft);
  createSchema(database, "seed");
  for (const pragma of ["synchronous = OFF", "journal_mode = MEMORY", `cache_size = -${CACHE_KIB}`])
    database.pragma(pragma);
  const write = batchWriter(database);
  for (let first = 0; first < files; first += FILES_PER_COMMIT) {
    const length = Math.min(FILES_PER_COMMIT, files - first);
    write(Array.from({ length }, (_, offset) => ["put", putOf(first + offset, fileBytes)]));
    await nextTurn();
  }
  database.close();
  await rename(draft, seed);
  return seed;
}

/** Changes when an old seed may no longer be what this code would write. */
function formatKey() {
  const database = new Sqlite(":memory:");
  createSchema(database, "seed");
  batchWriter(database)([["put", putOf(1, 8)]]);
  const key = createHash("sha256")
    .update(database.serialize())
    .update(readFileSync(new URL("files.js", import.meta.url)));
  database.close();
  return key.digest("hex").slice(0, 8);
}

function putOf(index, size) {
  const bytes = contentOf(index, size);
  const revision = BigInt(index + 1);
  const checksums = new BlockChecksums();
  checksums.add(bytes);
  const content = { size, checksum: checksumOf(bytes), modifiedMs: Date.UTC(2025, 0) + index, attributes: {} };
  return {
    entry: { path: pathOf(index), revision, version: revision, tombstone: false, ...content },
    slices: [{ blob: { id: index + 1, size, checksums: checksums.toBytes(), bytes }, offset: 0, length: size }],
    ticket: revision,
  };
}

export const indexFileOf = (store) => join(store.flags.dir, "index.db");

/** Gives a stopped, empty store the seed's files. It keeps its id, its cluster and the date of its last scrub. */
export async function plantSeed(store, seed) {
  const file = indexFileOf(store);
  const { storeId, seen, scrubEndedMs } = withIndex(file, loadState);
  await rm(file);
  await copyFile(seed, file);
  withIndex(file, (database) => stateSaver(database)({ ...loadState(database), storeId, seen, scrubEndedMs }));
}

/** False if the file could not be taken out of the page cache, which needs GNU dd. */
export function evict(file) {
  return spawnSync("dd", [`of=${file}`, "oflag=nocache", "conv=notrunc,fdatasync", "count=0"]).status === 0;
}

function withIndex(file, use) {
  const database = openIndexFile(file);
  try {
    return use(database);
  } finally {
    database.close();
  }
}
