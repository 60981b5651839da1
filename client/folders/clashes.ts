import { CairnError, quote } from "../../core/errors.js";
import type { Cairn, FileInfo } from "../types/types.js";
import { contentsOf, fileAt, isFolder } from "./lookup.js";
import { foldersOf } from "./paths.js";

/**
 * Refuses a path that would make one name both a file and a folder, which the cluster allows but no local disk does. A
 * final "/" means a folder.
 */
export async function refuseNameClash(cairn: Cairn, path: string, signal?: AbortSignal): Promise<void> {
  const [folder, ...files] = await Promise.all([
    !path.endsWith("/") && isFolder(cairn, path, signal),
    ...namesAbove(path).map((name) => fileAt(cairn, name, signal)),
  ]);
  if (folder) throw new CairnError("invalid", `${quote(path)} is a folder; end it with "/" to put the file inside.`);
  const file = files.find(Boolean);
  if (file) throw fileInTheWay(file.path, path);
}

/** A folder in the cluster as one listing showed it, so that many paths can be checked without another. */
export class StoredFolder<File extends FileInfo = FileInfo> {
  readonly files: ReadonlyMap<string, File>;
  readonly folders: ReadonlySet<string>;

  constructor(files: readonly File[]) {
    this.files = new Map(files.map((file) => [file.path, file]));
    const folders = new Set<string>();
    for (const { path } of files) for (const folder of foldersOf(path)) folders.add(folder);
    this.folders = folders;
  }

  static async toWriteIn(cairn: Cairn, folder: string, signal: AbortSignal): Promise<StoredFolder> {
    await refuseNameClash(cairn, folder, signal);
    return new StoredFolder(await contentsOf(cairn, folder, signal));
  }

  refuseClash(path: string): void {
    const clash = this.clashOf(path);
    if (clash) throw clash;
  }

  clashOf(path: string): CairnError | undefined {
    if (!path.endsWith("/") && this.folders.has(`${path}/`))
      return new CairnError(
        "invalid",
        `${quote(path)} is a folder, so no file can take its name; move one of the two.`,
      );
    const file = namesAbove(path).find((name) => this.files.has(name));
    return file === undefined ? undefined : fileInTheWay(file, path);
  }
}

/** The path's ancestors, without their final "/". A file at any of them would clash with it. */
function namesAbove(path: string): string[] {
  return [...path.matchAll(/(?<=[^/])\//g)].map(({ index }) => path.slice(0, index));
}

function fileInTheWay(file: string, path: string): CairnError {
  const role = path === `${file}/` ? "be a folder too" : `hold ${quote(path)}`;
  return new CairnError("invalid", `${quote(file)} is a file, so it cannot ${role}; choose another path.`);
}
