import { quote } from "../../core/errors.js";
import { retryingChanges } from "../local/changes.js";
import { isSameLink, isStoredLink, uploadLink } from "../local/links.js";
import { validateLocalPath } from "../local/names.js";
import { type LocalItem, scanFolder, withLinkAsSpecial } from "../local/scan.js";
import { isSameFile, type RegularSource, withRegularFile } from "../local/source.js";
import type { Cairn, Change, FileInfo, Summary, SyncOptions } from "../types/types.js";
import { StoredFolder } from "./clashes.js";
import { deletion } from "./delete.js";
import { confirmDelete, mayDelete } from "./delete-guards.js";
import { Job, type Task, type TransferMode } from "./job.js";
import { asFolder, foldersOf, isMarker, refuseLongPath } from "./paths.js";

interface FolderUpload {
  readonly cairn: Cairn;
  readonly job: Job;
  readonly folder: string;
  readonly stored: StoredFolder;
  readonly mode: TransferMode;
  readonly options: SyncOptions;
}

export function uploadFolder(
  cairn: Cairn,
  local: string,
  path: string,
  options: SyncOptions,
  mode: TransferMode,
): Promise<Summary> {
  validateLocalPath(local);
  const folder = asFolder(path);
  return Job.run(options, async (job) => {
    const { filter, signal } = job;
    // The cluster is listed first, so that a file which another writer adds during the scan is not taken for extra.
    const stored = await StoredFolder.toWriteIn(cairn, folder, signal);
    const scanned = await scanFolder(local, signal, (name) => !filter.excludes(name));
    const items: LocalItem[] = [
      { kind: "folder", name: "", local },
      ...(options.links ? scanned : scanned.map(withLinkAsSpecial)),
    ];
    // An unreadable folder may hold files that are wanted.
    const taken = items.filter(({ kind, name }) =>
      kind === "unreadable" ? !filter.excludes(name) : filter.takes(name),
    );
    const files = [...stored.files.values()];
    const extra = mode === "changed-then-delete" ? extraOf(job.taken(files, folder), folder, items) : [];
    const extraFiles = extra.filter((file) => !isMarker(file)).length;
    await confirmDelete(options, { sourceFiles: taken.filter(hasBytes).length, extraFiles });
    await job.perform(tasksFor({ cairn, job, folder, stored, mode, options }, taken));
    const stale = files.some((file) => file.stale);
    if (extra.length > 0 && mayDelete(job, options, { target: folder, stale, extraFiles }))
      await job.perform(extra.map((file) => deletion(cairn, job, file, file.revision)));
  });
}

function hasBytes({ kind }: LocalItem): boolean {
  return kind === "file" || kind === "link";
}

function tasksFor(upload: FolderUpload, items: readonly LocalItem[]): Task[] {
  const { job, folder } = upload;
  const occupied = new Set(
    items
      .filter((item) => item.name !== "" && (hasBytes(item) || item.kind === "folder"))
      .map(({ name }) => foldersOf(folder + name.slice(0, -1)).at(-1)),
  );
  const tasks: Task[] = [];
  for (const item of items) {
    const { local } = item;
    const path = folder + item.name;
    if (item.kind === "file" || item.kind === "link") tasks.push(fileTask(upload, item, path));
    else if (item.kind === "special") job.skip(local, `Skipped ${quote(local)}, which is ${item.what}.`);
    else if (item.kind === "temporary") job.skip(local, `Skipped ${quote(local)}, which is an unfinished download.`);
    else if ("error" in item) job.fail(local, item.error);
    else if (path !== "/" && !occupied.has(path) && !upload.stored.files.has(path))
      tasks.push(markerTask(upload, local, path));
  }
  return tasks;
}

function fileTask(upload: FolderUpload, { kind, local, size }: LocalItem & { size: number }, path: string): Task {
  const { cairn, job, stored, mode, options } = upload;
  const { signal, dryRun } = job;
  const old = mode === "all" ? undefined : stored.files.get(path);
  const sameKind = isStoredLink(old) === (kind === "link") ? old : undefined;
  const comparable = sameKind?.stale ? undefined : sameKind;
  // A local file has no content type or metadata, so a sync keeps those of the stored file.
  const common = { metadata: old?.metadata, ifAbsent: options.skipExisting, signal };
  const uploaded = (info?: FileInfo): Change => ({ action: "upload", path, local, size: info?.size ?? size, info });

  async function sendLink(): Promise<Change | "unchanged"> {
    if (comparable && (await isSameLink(local, comparable))) return "unchanged";
    return uploaded(dryRun ? undefined : await uploadLink(cairn, local, path, common));
  }

  async function sendFile(source: RegularSource, onProgress: (bytes: number) => void): Promise<Change | "unchanged"> {
    if (comparable && (await isSameFile(source, comparable, signal))) return "unchanged";
    if (dryRun) return uploaded();
    const contentType = sameKind?.contentType ?? options.contentTypeOf?.(path);
    const fields = { contentType, sizeHint: source.size, onProgress, ...common, ...source.attributes };
    return uploaded(await cairn.create(path, job.throttle.paceData(source.data), fields));
  }

  return {
    path: local,
    bytes: size,
    async run(onProgress) {
      refuseLongPath(path, local);
      stored.refuseClash(path);
      if (options.skipExisting && stored.files.has(path)) return "unchanged";
      if (kind === "link") return sendLink();
      return retryingChanges(signal, (steadiness) =>
        withRegularFile(local, (source) => sendFile(source, onProgress), steadiness),
      );
    },
  };
}

function markerTask({ cairn, job, stored }: FolderUpload, local: string, path: string): Task {
  return {
    path: local,
    async run() {
      refuseLongPath(path, local);
      stored.refuseClash(path);
      const info = job.dryRun ? undefined : await cairn.create(path, "", { signal: job.signal });
      return { action: "mkdir", path, size: 0, info };
    },
  };
}

/**
 * The stored files that the local folder lacks. Those at or below a skipped or unreadable item do not count, since what
 * it holds is unknown.
 */
function extraOf(files: readonly FileInfo[], folder: string, items: readonly LocalItem[]): FileInfo[] {
  const present = new Set(items.map(({ name }) => folder + name));
  const unknown = new Set(
    items
      .filter(({ kind }) => kind === "special" || kind === "unreadable")
      .map(({ name }) => (folder + name).replace(/\/?$/, "/")),
  );
  return files.filter(({ path }) => !present.has(path) && !foldersOf(path).some((above) => unknown.has(above)));
}
