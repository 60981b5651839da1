import { quote } from "../../core/errors.js";
import { validateLocalPath } from "../local/names.js";
import { type LocalItem, scanFolder } from "../local/scan.js";
import { isSameFile, withRegularFile } from "../local/source.js";
import type { Cairn, FileInfo, FolderOptions, Summary } from "../types/types.js";
import { StoredFolder } from "./clashes.js";
import { deletion } from "./delete.js";
import { Job, type TransferMode, type Task } from "./job.js";
import { asFolder, foldersOf, refuseLongPath } from "./paths.js";

interface FolderUpload {
  readonly cairn: Cairn;
  readonly job: Job;
  readonly folder: string;
  readonly stored: StoredFolder;
  readonly mode: TransferMode;
}

export function uploadFolder(
  cairn: Cairn,
  local: string,
  path: string,
  options: FolderOptions,
  mode: TransferMode,
): Promise<Summary> {
  validateLocalPath(local);
  const folder = asFolder(path);
  return Job.run(options, async (job) => {
    // The cluster is listed first, so that a file which another writer adds during the scan is not taken for extra.
    const stored = await StoredFolder.toWriteIn(cairn, folder, job.signal);
    const items: LocalItem[] = [{ kind: "folder", name: "", local }, ...(await scanFolder(local, job.signal))];
    await job.perform(tasksFor({ cairn, job, folder, stored, mode }, items));
    if (mode !== "changed-then-delete") return;
    const files = [...stored.files.values()];
    const extra = extraFiles(files, folder, items);
    const stale = files.some((file) => file.stale);
    if (extra.length > 0 && job.mayDelete(folder, stale))
      await job.perform(extra.map((file) => deletion(cairn, job, file, file.revision)));
  });
}

function tasksFor(upload: FolderUpload, items: readonly LocalItem[]): Task[] {
  const { job, folder } = upload;
  const occupied = new Set(
    items.flatMap(({ kind, name }) =>
      name !== "" && (kind === "file" || kind === "folder") ? [foldersOf(folder + name.slice(0, -1)).at(-1)] : [],
    ),
  );
  const tasks: Task[] = [];
  for (const item of items) {
    const { local } = item;
    const path = folder + item.name;
    if (item.kind === "file") tasks.push(fileTask(upload, local, path, item.size));
    else if (item.kind === "special") job.skip(local, `Skipped ${quote(local)}, which is ${item.what}.`);
    else if (item.kind === "temporary") job.skip(local, `Skipped ${quote(local)}, which is an unfinished download.`);
    else if ("error" in item) job.fail(local, item.error);
    else if (path !== "/" && !occupied.has(path) && !upload.stored.files.has(path))
      tasks.push(markerTask(upload, local, path));
  }
  return tasks;
}

function fileTask({ cairn, job, stored, mode }: FolderUpload, local: string, path: string, bytes: number): Task {
  const { signal } = job;
  return {
    path: local,
    bytes,
    run: (onProgress) =>
      withRegularFile(local, async (source) => {
        refuseLongPath(path, local);
        stored.refuseClash(path);
        const old = mode === "all" ? undefined : stored.files.get(path);
        if (old && !old.stale && (await isSameFile(source, old, signal))) return "unchanged";
        // A local file has no content type or metadata, so a sync keeps those of the stored file.
        const kept = { contentType: old?.contentType, metadata: old?.metadata };
        const options = { ...kept, ...source.attributes, sizeHint: source.size, signal, onProgress };
        const info = job.dryRun ? undefined : await cairn.create(path, source.data, options);
        return { action: "upload", path, local, size: info?.size ?? source.size, info };
      }),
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
 * The stored files that the local folder lacks. Those at or below a link or an unreadable item do not count, since what
 * it holds is unknown.
 */
function extraFiles(files: readonly FileInfo[], folder: string, items: readonly LocalItem[]): FileInfo[] {
  const present = new Set(items.map(({ name }) => folder + name));
  const unknown = new Set(
    items
      .filter(({ kind }) => kind === "special" || kind === "unreadable")
      .map(({ name }) => (folder + name).replace(/\/?$/, "/")),
  );
  return files.filter(({ path }) => !present.has(path) && !foldersOf(path).some((above) => unknown.has(above)));
}
