// A sync between two stored folders, of one cluster or of two.
import { isDeepStrictEqual } from "node:util";
import type { Cairn, FileInfo, Summary, SyncOptions } from "../types/types.js";
import { refuseNameClash, StoredFolder } from "./clashes.js";
import { deletion } from "./delete.js";
import { confirmDelete, mayDelete } from "./delete-guards.js";
import { Job, type Task } from "./job.js";
import { refuseMissingSource } from "./lookup.js";
import { areNested, isMarker, refuseLongPath, refuseNesting } from "./paths.js";
import { relay } from "./relay.js";
import { Side, type WholeInfo } from "./side.js";
import { inCluster } from "./side-error.js";

interface StoredSync {
  readonly job: Job;
  readonly source: Side;
  readonly target: Side;
  /** What the source holds, and what the target does. */
  readonly wanted: StoredFolder<WholeInfo>;
  readonly stored: StoredFolder<WholeInfo>;
  readonly options: SyncOptions;
}

export function syncStored(cairn: Cairn, from: string, to: string, options: SyncOptions): Promise<Summary> {
  const { destination = cairn } = options;
  const apart = destination !== cairn;
  const source = new Side(cairn, from, apart ? "source" : undefined);
  const target = new Side(destination, to, apart ? "destination" : undefined);
  return Job.run(options, async (job) => {
    const { signal } = job;
    await target.run(signal, () => refuseNameClash(destination, target.folder, signal));
    // The target is listed first, so that a file which is added to both meanwhile is not taken for extra.
    const [there, here] = [await target.list(signal), await source.list(signal)];
    if (here.length === 0) await source.run(signal, () => refuseMissingSource(cairn, source.folder, signal));
    // Only now, when the listings have led each connection to a leader that serves.
    if (areNested(source.folder, target.folder) && (await source.sharesClusterWith(target, signal)))
      refuseNesting("sync", source.folder, target.folder);

    const sync = { job, source, target, wanted: new StoredFolder(here), stored: new StoredFolder(there), options };
    const files = job.taken(here, source.folder);
    const extra = options.delete ? job.taken(there, target.folder).filter((file) => isExtra(sync, file)) : [];
    const extraFiles = countFiles(extra);
    await confirmDelete(options, { sourceFiles: countFiles(files), extraFiles });
    await job.perform(files.map((file) => copyTask(sync, file)));
    const staleSide = here.some(isStale) ? source : there.some(isStale) ? target : undefined;
    const doubts = { target: target.folder, stale: staleSide !== undefined, staleIn: staleSide?.role, extraFiles };
    if (extra.length > 0 && mayDelete(job, options, doubts))
      await job.perform(extra.map((file) => deleteTask(sync, file)));
  });
}

function countFiles(files: readonly FileInfo[]): number {
  return files.filter((file) => !isMarker(file)).length;
}

function isStale({ stale }: FileInfo): boolean {
  return stale;
}

function isExtra({ source, target, wanted }: StoredSync, file: FileInfo): boolean {
  const from = source.folder + file.path.slice(target.folder.length);
  return !wanted.files.has(from) && !(isMarker(file) && wanted.folders.has(from));
}

/** The time counts too, since all files that end in their own CRC-32 have the same checksum. */
function isUpToDate(copy: WholeInfo, original: WholeInfo): boolean {
  return (
    !copy.stale &&
    !original.stale &&
    copy.size === original.size &&
    copy.checksum === original.checksum &&
    copy.modified.getTime() === original.modified.getTime() &&
    isDeepStrictEqual(copy.attributes, original.attributes)
  );
}

function copyTask(sync: StoredSync, file: WholeInfo): Task {
  const { job, source, target, wanted, stored, options } = sync;
  const { path: from, size } = file;
  const path = target.folder + from.slice(source.folder.length);
  // Two connections relay even within one cluster, since neither token need have the other's rights.
  const onStores = source.cairn === target.cairn;
  const ifAbsent = options.skipExisting;
  const copy = (onProgress: (bytes: number) => void): Promise<FileInfo> =>
    onStores
      ? source.cairn.copy(from, path, { signal: job.signal, ifAbsent })
      : relay(sync, from, path, { ifAbsent, sizeHint: size, onProgress });
  return {
    path: from,
    bytes: onStores ? 0 : size,
    copiedBytes: size,
    async run(onBytes) {
      // The root is always there.
      if (path === "/" && isMarker(file)) return undefined;
      refuseLongPath(path, from);
      const old = stored.files.get(path);
      if (old && (options.skipExisting || isUpToDate(old, file))) return isMarker(file) ? undefined : "unchanged";
      // A name that is both a file and a folder in the source, as S3 allows, must be so in its copy.
      const clash = old || wanted.clashOf(from) ? undefined : stored.clashOf(path);
      if (clash) throw inCluster(target.role, clash);
      const info = job.dryRun ? undefined : await copy(onBytes);
      if (isMarker(file)) return { action: "mkdir", path, size: 0, info };
      return { action: "copy", from, path, size: info?.size ?? size, info };
    },
  };
}

function deleteTask({ job, target }: StoredSync, file: FileInfo): Task {
  const task = deletion(target.cairn, job, file, file.revision);
  return { ...task, run: (onBytes) => target.run(job.signal, () => task.run(onBytes)) };
}
