import { existsSync, statSync } from "node:fs";
import { readdir, readFile, rename, rm } from "node:fs/promises";
import { join, resolve } from "node:path";
import Sqlite from "better-sqlite3";
import { asCairnError, CairnError, isDiskFull, messageOf, quote, systemCode } from "../../core/errors.js";
import { MiB } from "../../core/limits.js";
import { makeDirectoryDurably, syncDirectory, writeFileDurably } from "../../disk/durable.js";
import { lockDirectory } from "../../disk/lock.js";
import { DirectoryBlobFiles } from "../blobs/files.js";
import { openIndexFile } from "../index/connection.js";
import { Ballast, gaugeOf, isBrimFull } from "../index/disk-reserve.js";
import { createSchema } from "../index/schema.js";
import { loadState } from "../index/state.js";
import { startWriterThread } from "../index/writer-thread.js";
import type { StoreDisk } from "./store-disk.js";

const FORMAT = 1;
const FORMAT_FILE = "format";
const INDEX_FILE = "index.db";
const BLOBS = "blobs";
/** A larger one would delay the start. Registration and the scrub then find its damage, and stop the store. */
const LARGEST_CHECKED_INDEX_BYTES = 128 * MiB;

/** Opens a store's directory, or makes a new store there if it holds none. */
export async function openDirectory(path: string, newStoreId: string): Promise<StoreDisk> {
  const directory = resolve(path);
  let unlock: (() => void) | undefined;
  try {
    // Before the lock, so that a directory of a newer format is left exactly as it is.
    await checkFormat(directory);
    await makeDirectoryDurably(directory);
    unlock = lockDirectory(directory);
    if (!(await checkFormat(directory))) await initialize(directory, newStoreId);
    if (isBrimFull(directory)) new Ballast(directory).release();
    await makeDirectoryDurably(join(directory, BLOBS));
    return open(directory, unlock);
  } catch (error) {
    unlock?.();
    if (error instanceof CairnError) throw error;
    const { code } = asCairnError(error);
    throw new CairnError(
      code === "no_space" ? code : "invalid",
      `Cannot keep a store in ${quote(directory)}: ${messageOf(error)}.`,
      { cause: error },
    );
  }
}

/** False if the directory holds no store yet. */
async function checkFormat(directory: string): Promise<boolean> {
  const file = join(directory, FORMAT_FILE);
  const text = await readFile(file, "utf8").catch((error: unknown) => {
    if (systemCode(error) !== "ENOENT") throw error;
  });
  if (text === undefined) return false;
  const format = Number(/^cairn-filestore (\d+)$/.exec(text.trim())?.[1]);
  if (format === FORMAT) return true;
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
      throw unreadableIndex(directory, new Error("it is missing, though there are blobs"));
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
  await writeFileDurably(join(directory, FORMAT_FILE), `cairn-filestore ${FORMAT}\n`);
}

function checkIsOurs(directory: string): void {
  const database = new Sqlite(join(directory, INDEX_FILE), { readonly: true });
  try {
    loadState(database);
  } catch (error) {
    throw unreadableIndex(directory, error);
  } finally {
    database.close();
  }
}

function open(directory: string, unlock: () => void): StoreDisk {
  const file = join(directory, INDEX_FILE);
  const database = openChecked(directory);
  const writer = startWriterThread(file);
  return {
    database,
    commit: writer.commit,
    files: new DirectoryBlobFiles(join(directory, BLOBS)),
    availableBytes: gaugeOf(directory),
    explainFailure: (error) => explainFailure(directory, error),
    async close() {
      await writer.close();
      database.close();
      unlock();
    },
  };
}

function openChecked(directory: string): Sqlite.Database {
  let database: Sqlite.Database | undefined;
  try {
    const file = join(directory, INDEX_FILE);
    database = openIndexFile(file);
    loadState(database);
    checkIntegrity(database, statSync(file).size);
    // A process that was killed may have left its last commit unflushed, and the store is about to report it.
    database.pragma("wal_checkpoint(PASSIVE)");
    return database;
  } catch (error) {
    database?.close();
    throw explainFailure(directory, error);
  }
}

function checkIntegrity(database: Sqlite.Database, sizeBytes: number): void {
  if (sizeBytes > LARGEST_CHECKED_INDEX_BYTES) return;
  const finding = database.pragma("integrity_check(1)", { simple: true }) as string;
  if (finding !== "ok") throw new Error(finding.replace(/\s+/g, " "));
}

/** SQLite has several ways to say that it could not grow its side files, and none means that the index is bad. */
function explainFailure(directory: string, error: unknown): CairnError {
  if (!isDiskFull(error) && !isBrimFull(directory)) return unreadableIndex(directory, error);
  return new CairnError("no_space", `The disk that holds ${quote(directory)} is full; free a few MiB and start again.`);
}

function unreadableIndex(directory: string, cause: unknown): CairnError {
  return new CairnError(
    "corrupt",
    `The index in ${quote(directory)} is unreadable (${messageOf(cause)}); move the directory aside and start the ` +
      "store on an empty one, and the cluster will copy its files back from the other stores.",
    { cause },
  );
}
