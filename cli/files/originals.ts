// The second half of a move between this machine and the cluster. An original is deleted only once both sides have
// been seen to hold the same bytes.
import { lstat, realpath, rmdir, stat, unlink } from "node:fs/promises";
import { dirname, join, resolve } from "node:path";
import { deletion } from "../../client/folders/delete.js";
import { filterFor } from "../../client/folders/filter.js";
import { Job, type Task } from "../../client/folders/job.js";
import { isMarker } from "../../client/folders/paths.js";
import { failedTo } from "../../client/local/failure.js";
import { isSameLink, isStoredLink } from "../../client/local/links.js";
import { scanFolder, stampOf } from "../../client/local/scan.js";
import { hasContent, withRegularFile } from "../../client/local/source.js";
import type { Change, FileInfo } from "../../client/types/types.js";
import { ignore, scope } from "../../core/async.js";
import { CairnError, quote } from "../../core/errors.js";
import { syncParentIfReadable } from "../../disk/durable.js";
import type { Connection } from "../arguments/connection.js";
import { reportChange, reported } from "../terminal/report.js";
import type { Downloaded } from "./download.js";
import { type FileFlags, transferOptionsOf } from "./file-flags.js";
import type { LocalOperand, Uploaded } from "./upload.js";

type Stamps = ReadonlyMap<string, string>;

interface Transferred {
  readonly local: string;
  readonly info: FileInfo;
}

export async function refuseUnmovable(sources: readonly string[]): Promise<void> {
  for (const source of sources) {
    // The final "/" would make the system follow a link.
    const stats = await lstat(source.replace(/(?<=.)\/+\.?$/, "")).catch(ignore);
    if (stats?.isSymbolicLink() && /\/\.?$/.test(source))
      throw new CairnError(
        "invalid",
        `${quote(source)} is a symbolic link; name what it points to, or leave out the final "/" to move the link.`,
      );
    if (source === "-" || (stats && !stats.isFile() && !stats.isDirectory() && !stats.isSymbolicLink()))
      throw new CairnError("invalid", `${quote(source)} is no file or folder, so it cannot be moved; use cp.`);
  }
}

/** By absolute path, from before the upload. A file that changes after that may still be being written. */
export async function stampsOf(operands: readonly LocalOperand[], flags: FileFlags): Promise<Stamps> {
  const filter = await filterFor(transferOptionsOf(flags));
  const stamps = new Map<string, string>();
  for (const { kind, local } of operands) {
    if (kind !== "folder") stamps.set(resolve(local), stampOf(await lstat(local).catch(failedTo("read", local))));
    else
      for (const item of await scanFolder(local, scope().signal, (name) => !filter.excludes(name)))
        if ("stamp" in item) stamps.set(resolve(item.local), item.stamp);
  }
  return stamps;
}

export function deleteLocal(
  connection: Connection,
  operand: LocalOperand,
  { changes, complete }: Uploaded,
  stamps: Stamps,
  flags: FileFlags,
): Promise<void> {
  return runDeletes(connection, changes, flags, async (job) => {
    await job.perform(transferredOf(changes).map((file) => localDeletion(job, file, stamps.get(resolve(file.local)))));
    if (operand.kind !== "folder" || !complete) return;
    const items = await scanFolder(operand.local, job.signal, (name) => !job.filter.excludes(name));
    const folders = [{ name: "", local: operand.local }, ...items.filter(({ kind }) => kind === "folder")];
    // One that still holds something stays.
    for (const { name, local } of folders.reverse()) if (job.filter.takes(name)) await rmdir(local).catch(ignore);
  });
}

export function deleteStored(connection: Connection, { changes, whole }: Downloaded, flags: FileFlags): Promise<void> {
  const { cairn } = connection;
  return runDeletes(connection, changes, flags, async (job) => {
    const files = transferredOf(changes);
    await flushNames(files.map(({ local }) => local));
    await job.perform(
      files.map(({ local, info }) => ({
        path: info.path,
        async run(onBytes) {
          // It may have gone to a device, or share its name with another on a disk that ignores case.
          if (!(await isSame(isStoredLink(info) ? local : await realpath(local), info, job.signal)))
            throw new CairnError(
              "invalid",
              `Kept ${quote(info.path)}, because ${quote(local)} does not hold the same bytes.`,
            );
          return deletion(cairn, job, info, info.revision).run(onBytes);
        },
      })),
    );
    if (!whole || job.hasFailed) return;
    const { source, root } = whole;
    const left = await source.list(job.signal).catch(() => []);
    for (const marker of job.taken(left, source.folder).filter(isMarker))
      if ((await stat(join(root, marker.path.slice(source.folder.length))).catch(ignore))?.isDirectory())
        await job.perform([deletion(cairn, job, marker, marker.revision)]);
  });
}

async function runDeletes(
  { signal }: Connection,
  changes: readonly Change[],
  flags: FileFlags,
  work: (job: Job) => Promise<void>,
): Promise<void> {
  if (!flags.dryRun)
    await reported(flags, signal, (options) => Job.run({ ...options, ...transferOptionsOf(flags) }, work));
  else
    for (const { action, path, local, size } of changes)
      if (action !== "mkdir")
        reportChange({ action: "delete", path, size, local: action === "upload" ? local : undefined }, flags);
}

function transferredOf(changes: readonly Change[]): Transferred[] {
  return changes.flatMap(({ action, local, info }) => (action !== "mkdir" && local && info ? { local, info } : []));
}

function localDeletion({ signal }: Job, { local, info }: Transferred, stamp: string | undefined): Task {
  const stampNow = async (): Promise<string> => stampOf(await lstat(local).catch(failedTo("delete", local)));
  return {
    path: local,
    async run() {
      if (!(await isSame(local, info, signal)) || (await stampNow()) !== stamp)
        throw new CairnError(
          "invalid",
          `Kept ${quote(local)}, which changed during the move; move it again when it is at rest.`,
        );
      await unlink(local).catch(failedTo("delete", local));
      return { action: "delete", path: info.path, local, size: info.size };
    },
  };
}

async function isSame(local: string, info: FileInfo, signal: AbortSignal): Promise<boolean> {
  const stats = await lstat(local).catch(ignore);
  if (stats?.isSymbolicLink()) return isStoredLink(info) && isSameLink(local, info);
  return Boolean(stats?.isFile()) && withRegularFile(local, (source) => hasContent(source, info, signal));
}

/** A download flushes a file's bytes. Its name, and those of the folders made for it, must outlast a power cut too. */
async function flushNames(files: readonly string[]): Promise<void> {
  const flushed = new Set<string>();
  for (const file of files)
    for (let path = resolve(file); !flushed.has(dirname(path)); path = dirname(path)) {
      flushed.add(dirname(path));
      await syncParentIfReadable(path);
    }
}
