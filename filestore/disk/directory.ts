import { closeSync, constants, existsSync, openSync, statfsSync, statSync } from "node:fs";
import { access, readdir, readFile, rename, rm } from "node:fs/promises";
import { join, resolve } from "node:path";
import Sqlite from "better-sqlite3";
import { Mutex } from "../../core/async.js";
import { CairnError, quote, systemCode } from "../../core/errors.js";
import { MiB } from "../../core/limits.js";
import { causeOf, openLimits, PROBE_FILE, probeWrite } from "../../disk/causes.js";
import { makeDirectoryDurably, syncDirectory, writeFileDurably } from "../../disk/durable.js";
import { HeldDirectory } from "../../disk/held-directory.js";
import { lockDirectory } from "../../disk/lock.js";
import { DirectoryBlobFiles } from "../blobs/files.js";
import { openIndexFile } from "../index/connection.js";
import { availableBytes, Ballast, blockBytesOf, gaugeOf } from "../index/disk-reserve.js";
import { damagedIndex } from "../index/rows.js";
import { createSchema, migrateSchema } from "../index/schema.js";
import { loadState } from "../index/state.js";
import { startWriterThread } from "../index/writer-thread.js";
import { cannotKeepStore, explainFailure, findOutsideCause, INDEX_FILE } from "./diagnosis.js";
import type { StoreDisk } from "./store-disk.js";

const FORMAT = 2;
const FORMAT_FILE = "format";
const BLOBS = "blobs";
/** A larger one would delay the start. Registration and the scrub then find its damage, and stop the store. */
const LARGEST_CHECKED_INDEX_BYTES = 128 * MiB;
/** What one write takes: two connections, a blob and its two directories. */
const SPARE_DESCRIPTORS = 5;

/** Opens a store's directory, or makes a new store there if it holds none. */
export async function openDirectory(path: string, newStoreId: string): Promise<StoreDisk> {
  const directory = await hold(resolve(path));
  const closers = [() => directory.close()];
  const close = (): void =>
    closers
      .splice(0)
      .reverse()
      .forEach((closer) => closer());
  try {
    closers.push(lockDirectory(directory.path));
    const blockBytes = blockBytesOf(directory.path, statfsSync(directory.path));
    const database = await directory.use(async (route) => {
      const format = await readFormat(directory.path);
      if (format === undefined) await initialize(route, newStoreId);
      await makeDirectoryDurably(join(route, BLOBS));
      for (const folder of [route, join(route, BLOBS)]) await rm(join(folder, PROBE_FILE), { force: true });
      const ballast = new Ballast(route, blockBytes);
      const opened = await evenIfFull(directory, ballast, () => openChecked(join(directory.path, INDEX_FILE)));
      closers.push(() => opened.close());
      // In this order, so that an earlier release never opens an index that has been migrated.
      if ((format ?? FORMAT) < FORMAT) await evenIfFull(directory, ballast, () => writeFormat(route));
      await evenIfFull(directory, ballast, () => migrateSchema(opened));
      return opened;
    });
    for (const name of [INDEX_FILE, `${INDEX_FILE}-wal`]) directory.watch(name);
    // It may be a mount of its own.
    const blobs = new HeldDirectory(join(directory.path, BLOBS));
    closers.push(() => blobs.close());
    directory.check();
    return assemble({ directory, blobs, database, blockBytes, close });
  } catch (error) {
    throw await explainFailure(directory, error, "invalid").finally(close);
  }
}

async function hold(path: string): Promise<HeldDirectory> {
  openLimits();
  try {
    // Before the lock, so that a directory of a newer format is left exactly as it is.
    await readFormat(path);
    await makeDirectoryDurably(path);
    return new HeldDirectory(path);
  } catch (error) {
    throw error instanceof CairnError ? error : cannotKeepStore(path, causeOf(error), "invalid");
  }
}

/** Undefined if the directory holds no store yet. */
async function readFormat(directory: string): Promise<number | undefined> {
  const file = join(directory, FORMAT_FILE);
  const text = await readFile(file, "utf8").catch((error: unknown) => {
    if (systemCode(error) !== "ENOENT") throw error;
  });
  if (text === undefined) return undefined;
  const format = Number(/^cairn-filestore (\d+)$/.exec(text.trim())?.[1]);
  if (format >= 1 && format <= FORMAT) return format;
  throw new CairnError(
    "invalid",
    format > FORMAT
      ? `The store in ${quote(directory)} has format ${format}, which is newer than this release's ${FORMAT}; upgrade Cairn.`
      : `${quote(file)} is not a store's format file; choose an empty directory.`,
  );
}

/** Each step survives a crash before the next, and the format file comes last. */
async function initialize(directory: string, storeId: string): Promise<void> {
  const index = join(directory, INDEX_FILE);
  if (existsSync(index)) {
    checkIsOurs(directory);
  } else {
    if (existsSync(join(directory, BLOBS)) && (await readdir(join(directory, BLOBS))).length > 0)
      throw damagedIndex("it is missing, though there are blobs");
    const draft = `${index}.new`;
    await Promise.all([draft, `${draft}-journal`].map((file) => rm(file, { force: true })));
    const database = new Sqlite(draft);
    try {
      createSchema(database, storeId);
    } finally {
      database.close();
    }
    await rename(draft, index);
    await syncDirectory(directory);
  }
  await writeFormat(directory);
}

function writeFormat(directory: string): Promise<void> {
  return writeFileDurably(join(directory, FORMAT_FILE), `cairn-filestore ${FORMAT}\n`);
}

function checkIsOurs(directory: string): void {
  const database = new Sqlite(join(directory, INDEX_FILE), { readonly: true });
  try {
    loadState(database);
  } finally {
    database.close();
  }
}

/** SQLite has several ways to say that it could not grow its side files. */
async function evenIfFull<T>(directory: HeldDirectory, ballast: Ballast, step: () => Promise<T> | T): Promise<T> {
  try {
    return await step();
  } catch (error) {
    if (!(await findOutsideCause(directory, error))?.full) throw error;
    ballast.release();
    return step();
  }
}

function openChecked(file: string): Sqlite.Database {
  const sizeBytes = statSync(file, { throwIfNoEntry: false })?.size;
  if (sizeBytes === undefined) throw damagedIndex("it is missing");
  const database = openIndexFile(file);
  try {
    loadState(database);
    if (sizeBytes <= LARGEST_CHECKED_INDEX_BYTES) checkIntegrity(database);
    // A process that was killed may have left its last commit unflushed, and the store is about to report it.
    database.pragma("wal_checkpoint(PASSIVE)");
    return database;
  } catch (error) {
    database.close();
    throw error;
  }
}

function checkIntegrity(database: Sqlite.Database): void {
  const finding = database.pragma("integrity_check(1)", { simple: true }) as string;
  if (finding !== "ok") throw damagedIndex(finding.replace(/\s+/g, " "));
}

interface Opened {
  readonly directory: HeldDirectory;
  readonly blobs: HeldDirectory;
  readonly database: Sqlite.Database;
  readonly blockBytes: number;
  readonly close: () => void;
}

function assemble({ directory, blobs, database, blockBytes, close }: Opened): StoreDisk {
  const { storeId } = loadState(database);
  const file = join(directory.path, INDEX_FILE);
  // The thread ends before the directory is closed, so it may keep the route.
  const writer = directory.peek((route) => startWriterThread({ file, storeId, directory: route, blockBytes }));
  const gauge = gaugeOf(() => directory.peek((route) => availableBytes(route, blockBytes)));
  // A probe takes whatever room is left for a moment, which would fail a commit beside it.
  const writing = new Mutex();
  return {
    database,
    async commit(batch) {
      const committed = await writing.run(() => writer.commit(batch));
      // Rule 6 (acknowledge): a flush counts only if it went to the files that the next start will open.
      directory.check();
      blobs.check();
      return committed;
    },
    files: new DirectoryBlobFiles(blobs),
    availableBytes: gauge,
    lost: Promise.race([directory.lost, blobs.lost, writer.failed]),
    glance: () => blobs.use(glanceAt),
    async probe() {
      if (gauge() <= 0) throw Object.assign(new Error("The reserve is in use."), { code: "ENOSPC" });
      await writing.run(() => blobs.use(probeWrite));
    },
    findCause: async (error) => (await writing.run(() => findOutsideCause(directory, error))) ?? causeOf(error),
    explainFailure: (error) => explainFailure(directory, error, "unavailable"),
    close: () => writer.close().finally(close),
  };
}

/** A process without descriptors hangs up on new callers, and is told nothing of it. So it has to look. */
async function glanceAt(route: string): Promise<void> {
  const descriptors: number[] = [];
  try {
    while (descriptors.length < SPARE_DESCRIPTORS) descriptors.push(openSync("/dev/null", "r"));
  } finally {
    for (const descriptor of descriptors) closeSync(descriptor);
  }
  await access(route, constants.W_OK);
}
