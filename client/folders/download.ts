import type { Stats } from "node:fs";
import { lstat, mkdir, rm } from "node:fs/promises";
import { join, normalize } from "node:path";
import { ignore } from "../../core/async.js";
import { CairnError, quote } from "../../core/errors.js";
import { ReplacedError } from "../files/read.js";
import { failedTo, localFailure } from "../local/failure.js";
import { downloadLink, isSameLink, isStoredLink } from "../local/links.js";
import { isLocalName, validateLocalPath } from "../local/names.js";
import { counting, replaceFile } from "../local/save.js";
import { type LocalItem, scanFolder, withLinkAsSpecial } from "../local/scan.js";
import { isSameFile, withRegularFile } from "../local/source.js";
import { TargetFolder } from "../local/target-folder.js";
import type { Cairn, FileInfo, Summary, SyncOptions } from "../types/types.js";
import { StoredFolder } from "./clashes.js";
import { confirmDelete } from "./delete-guards.js";
import { Job, type Task, type TransferMode } from "./job.js";
import { deletableFiles, deleteExtra } from "./local-extras.js";
import { isMarker } from "./paths.js";
import type { Source } from "./sources.js";

interface FolderDownload {
  readonly cairn: Cairn;
  readonly job: Job;
  readonly folder: string;
  readonly stored: StoredFolder;
  readonly root: string;
  readonly target: TargetFolder;
  readonly mode: TransferMode;
  readonly options: SyncOptions;
}

export function downloadFolder(
  cairn: Cairn,
  source: Source,
  local: string,
  options: SyncOptions,
  mode: TransferMode,
): Promise<Summary> {
  validateLocalPath(local);
  const { folder } = source;
  const root = normalize(local);
  return Job.run(options, async (job) => {
    const listed = await source.list(job.signal);
    const [stored, files] = [new StoredFolder(listed), job.taken(listed, folder)];
    const target = new TargetFolder(root, job.dryRun, options.links ?? false);
    const download = { cairn, job, folder, stored, root, target, mode, options };
    const extra = (await scanTarget(download)).filter(
      ({ name }) => !stored.files.has(folder + name) && !stored.folders.has(folder + name),
    );
    const deletes = mode === "changed-then-delete";
    const extraFiles = deletes ? deletableFiles(job, extra).length : 0;
    await confirmDelete(options, { sourceFiles: files.filter((file) => !isMarker(file)).length, extraFiles });
    if (!job.dryRun)
      for (const { kind, local } of extra)
        if (kind === "temporary") await rm(local, { force: true }).catch(failedTo("delete", local));
    const others = files.filter((file) => !isStoredLink(file));
    await job.perform(others.map((file) => (isMarker(file) ? folderTask : fileTask)(download, file)));
    // Last and one by one, so that no link can appear in a folder's place between its check and its use.
    for (const link of files.filter(isStoredLink))
      if (options.links) await job.perform([fileTask(download, link)]);
      else job.skip(link.path, `Skipped ${quote(link.path)}, which is a symbolic link.`);
    if (deletes)
      await deleteExtra(
        download,
        extra,
        listed.some((file) => file.stale),
      );
  });
}

async function scanTarget({ job, folder, stored, root, mode, options }: FolderDownload): Promise<LocalItem[]> {
  if (!(await lstat(root).catch(ignore))) {
    if (!job.dryRun) await mkdir(root, { recursive: true }).catch(failedTo("make", root, "folder"));
    return [];
  }
  const enters = (name: string): boolean =>
    !job.filter.excludes(name) && (mode === "changed-then-delete" || stored.folders.has(folder + name));
  const items = await scanFolder(root, job.signal, enters);
  return options.links ? items : items.map(withLinkAsSpecial);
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
  const { cairn, job, stored, root, target, mode, options } = download;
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
      if (existing && options.skipExisting) return "unchanged";
      const comparable = existing?.size === size && mode !== "all" && !file.stale;
      if (comparable && (await isUnchanged(local, existing, file, job.signal))) return "unchanged";
      const fetch = (): Promise<FileInfo> =>
        isStoredLink(file)
          ? downloadLink(cairn, path, local, job.signal)
          : fetchFile(download, path, local, existing?.isFile() ? existing.mode : undefined, onBytes);
      const info = job.dryRun ? undefined : await fetch();
      if (info?.stale)
        job.fail(path, new CairnError("unavailable", `Stores are away, so ${quote(path)} may have a newer revision.`));
      return { action: "download", path, local, size: info?.size ?? size, info };
    },
  };
}

async function isUnchanged(local: string, existing: Stats, file: FileInfo, signal: AbortSignal): Promise<boolean> {
  if (isStoredLink(file)) return isSameLink(local, file);
  return existing.isFile() && withRegularFile(local, (source) => isSameFile(source, file, signal));
}

async function fetchFile(
  { cairn, job: { signal, throttle } }: FolderDownload,
  path: string,
  local: string,
  oldMode: number | undefined,
  onBytes: (bytes: number) => void,
): Promise<FileInfo> {
  for (;;) {
    const stream = await cairn.read(path, { signal });
    try {
      await replaceFile(local, counting(throttle.pace(stream), onBytes), oldMode, stream.info);
      return stream.info;
    } catch (error) {
      // The file was replaced during the read. Only a temporary file was written, so start again on the new revision.
      if (!(error instanceof ReplacedError)) throw localFailure("write", local, error);
    } finally {
      stream.destroy();
    }
  }
}
