import { lstat, mkdir, rm, rmdir, unlink } from "node:fs/promises";
import { join, normalize } from "node:path";
import { ignore } from "../../core/async.js";
import { CairnError, quote, systemCode } from "../../core/errors.js";
import { ReplacedError } from "../files/read.js";
import { failedTo, localFailure } from "../local/failure.js";
import { isLocalName, validateLocalPath } from "../local/names.js";
import { counting, replaceFile } from "../local/save.js";
import { type LocalItem, scanFolder, stampOf } from "../local/scan.js";
import { isSameFile, withRegularFile } from "../local/source.js";
import { TargetFolder } from "../local/target-folder.js";
import type { Cairn, FileInfo, FolderOptions, Summary } from "../types/types.js";
import { StoredFolder } from "./clashes.js";
import { Job, type TransferMode, type Task } from "./job.js";
import { contentsOfSource } from "./lookup.js";
import { asFolder, foldersOf, isMarker } from "./paths.js";

interface FolderDownload {
  readonly cairn: Cairn;
  readonly job: Job;
  readonly folder: string;
  readonly stored: StoredFolder;
  readonly root: string;
  readonly target: TargetFolder;
  readonly mode: TransferMode;
}

export function downloadFolder(
  cairn: Cairn,
  path: string,
  local: string,
  options: FolderOptions,
  mode: TransferMode,
): Promise<Summary> {
  validateLocalPath(local);
  const folder = asFolder(path);
  const root = normalize(local);
  return Job.run(options, async (job) => {
    const files = await contentsOfSource(cairn, folder, job.signal);
    const stored = new StoredFolder(files);
    const download = { cairn, job, folder, stored, root, target: new TargetFolder(root, job.dryRun), mode };
    const extra = (await scanTarget(download)).filter(
      ({ name }) => !stored.files.has(folder + name) && !stored.folders.has(folder + name),
    );
    if (!job.dryRun)
      for (const { kind, local } of extra)
        if (kind === "temporary") await rm(local, { force: true }).catch(failedTo("delete", local));
    await job.perform(files.map((file) => (isMarker(file) ? folderTask : fileTask)(download, file)));
    if (mode === "changed-then-delete") await deleteExtra(download, extra);
  });
}

async function scanTarget({ job, folder, stored, root, mode }: FolderDownload): Promise<LocalItem[]> {
  if (!(await lstat(root).catch(ignore))) {
    if (!job.dryRun) await mkdir(root, { recursive: true }).catch(failedTo("make", root, "folder"));
    return [];
  }
  return scanFolder(root, job.signal, (name) => mode === "changed-then-delete" || stored.folders.has(folder + name));
}

/** The one place where a stored path becomes a local one. */
function localParts({ folder }: FolderDownload, file: FileInfo): string[] {
  const name = file.path.slice(folder.length);
  const parts = name.split("/").slice(0, isMarker(file) ? -1 : undefined);
  if (!parts.every(isLocalName))
    throw new CairnError("invalid", `${quote(file.path)} cannot be a local name; read it by itself, or move it.`);
  return parts;
}

function folderTask(download: FolderDownload, marker: FileInfo): Task {
  const { path } = marker;
  return {
    path,
    async run() {
      const parts = localParts(download, marker);
      const made = await download.target.enter(parts);
      return made ? { action: "mkdir", path, local: join(download.root, ...parts), size: 0 } : undefined;
    },
  };
}

function fileTask(download: FolderDownload, file: FileInfo): Task {
  const { job, stored, root, target, mode } = download;
  const { path, size } = file;
  return {
    path,
    bytes: size,
    async run(onBytes) {
      const parts = localParts(download, file);
      if (stored.folders.has(`${path}/`))
        throw new CairnError("invalid", `${quote(path)} is both a file and a folder in the cluster; move the file.`);
      const local = join(root, ...parts);
      const existing = await target.prepareFile(parts);
      const comparable = existing?.size === size && mode !== "all" && !file.stale;
      if (comparable && (await withRegularFile(local, (source) => isSameFile(source, file, job.signal))))
        return "unchanged";
      const info = job.dryRun ? undefined : await fetchFile(download, path, local, existing?.mode, onBytes);
      if (info?.stale)
        job.fail(path, new CairnError("unavailable", `Stores are away, so ${quote(path)} may have a newer revision.`));
      return { action: "download", path, local, size: info?.size ?? size, info };
    },
  };
}

async function fetchFile(
  { cairn, job: { signal } }: FolderDownload,
  path: string,
  local: string,
  oldMode: number | undefined,
  onBytes: (bytes: number) => void,
): Promise<FileInfo> {
  for (;;) {
    const stream = await cairn.read(path, { signal });
    try {
      await replaceFile(local, counting(stream, onBytes), oldMode, stream.info);
      return stream.info;
    } catch (error) {
      // The file was replaced during the read. Only a temporary file was written, so start again on the new revision.
      if (!(error instanceof ReplacedError)) throw localFailure("write", local, error);
    } finally {
      stream.destroy();
    }
  }
}

/**
 * Deletes the local files and folders that the cluster lacks. What it could never have stored, such as a link, is kept,
 * and so are the folders above that.
 */
async function deleteExtra({ job, folder, stored, root }: FolderDownload, extra: readonly LocalItem[]): Promise<void> {
  const occupied = new Set<string>();
  for (const item of extra) {
    if (item.kind === "special") job.skip(item.local, `Kept ${quote(item.local)}, which is ${item.what}.`);
    else if (item.kind === "misnamed") job.skip(item.local, `Kept ${quote(item.local)}, whose name is not UTF-8.`);
    else if (item.kind === "unreadable") job.fail(item.local, item.error);
    else continue;
    for (const above of foldersOf(item.name)) occupied.add(above);
  }
  const files = extra.filter(({ kind }) => kind === "file");
  const folders = extra.filter(({ kind, name }) => kind === "folder" && !occupied.has(name));
  const stale = [...stored.files.values()].some((file) => file.stale);
  if (files.length + folders.length === 0 || !job.mayDelete(root, stale)) return;
  await job.perform(files.map((item) => localDeletion(job, folder, item)));
  for (const item of folders.reverse()) await job.perform([localDeletion(job, folder, item)]);
}

function localDeletion(job: Job, folder: string, item: LocalItem): Task {
  const { name, local } = item;
  return {
    path: local,
    async run() {
      try {
        // It may have been edited since the scan, or be a download under another spelling of its name.
        if (item.kind === "file" && stampOf(await lstat(local)) !== item.stamp) {
          job.skip(local, `Kept ${quote(local)}, which changed during the sync.`);
          return undefined;
        }
        if (!job.dryRun) await (item.kind === "file" ? unlink(local) : rmdir(local));
        return { action: "delete", path: folder + name, local, size: item.kind === "file" ? item.size : 0 };
      } catch (error) {
        if (systemCode(error) === "ENOENT" || systemCode(error) === "ENOTEMPTY") return undefined;
        throw localFailure("delete", local, error, item.kind);
      }
    },
  };
}
