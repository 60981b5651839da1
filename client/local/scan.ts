import { isUtf8 } from "node:buffer";
import type { Stats } from "node:fs";
import { lstat, readdir } from "node:fs/promises";
import { join } from "node:path";
import { CairnError, quote, systemCode } from "../../core/errors.js";
import { failedTo, localFailure } from "./failure.js";
import { isTemporaryName } from "./names.js";

/** `name` is relative to the folder that was scanned, with "/" between its parts. A folder's ends in "/". */
export type LocalItem = { readonly name: string; readonly local: string } & (
  | { readonly kind: "file" | "link" | "temporary"; readonly size: number; readonly stamp: string }
  | { readonly kind: "folder" }
  /** What the cluster cannot hold. */
  | { readonly kind: "special"; readonly what: string }
  | { readonly kind: "misnamed" | "unreadable"; readonly error: unknown }
);

/** Everything below a local folder, each folder before its contents. It follows no link but `root` itself. */
export async function scanFolder(
  root: string,
  signal: AbortSignal,
  enters: (folder: string) => boolean = () => true,
): Promise<LocalItem[]> {
  const items: LocalItem[] = [];
  async function visit(folder: string, local: string, names: Buffer[]): Promise<void> {
    signal.throwIfAborted();
    names.sort((a, b) => a.compare(b));
    for (const item of await Promise.all(names.map((name) => examine(folder, local, name)))) {
      if (!item) continue;
      if (item.kind !== "folder" || !enters(item.name)) {
        items.push(item);
        continue;
      }
      const inside = await namesIn(item.local).catch((error: unknown) => {
        items.push({ ...item, kind: "unreadable", error });
      });
      if (!inside) continue;
      items.push(item);
      await visit(item.name, item.local, inside);
    }
  }
  await visit("", root, await namesIn(root));
  return items;
}

/** For a call that does not keep links, and so cannot hold them any more than a socket. */
export function withLinkAsSpecial(item: LocalItem): LocalItem {
  const { name, local } = item;
  return item.kind === "link" ? { name, local, kind: "special", what: "a symbolic link" } : item;
}

/** Differs once a file has been written to or replaced. */
export function stampOf({ ino, size, mtimeMs }: Stats): string {
  return `${ino} ${size} ${mtimeMs}`;
}

function namesIn(local: string): Promise<Buffer[]> {
  return readdir(local, { encoding: "buffer" }).catch(failedTo("read", local, "folder"));
}

async function examine(folder: string, parent: string, bytes: Buffer): Promise<LocalItem | undefined> {
  const text = isUtf8(bytes) ? bytes.toString() : withEscapes(bytes);
  const [name, local] = [folder + text, join(parent, text)];
  if (!isUtf8(bytes)) {
    const error = new CairnError("invalid", `The name of ${quote(local)} is not UTF-8; rename it.`);
    return { name, local, kind: "misnamed", error };
  }
  try {
    const stats = await lstat(local);
    if (stats.isDirectory()) return { name: `${name}/`, local, kind: "folder" };
    if (!stats.isFile() && !stats.isSymbolicLink()) return { name, local, kind: "special", what: describe(stats) };
    const kind = isTemporaryName(text) ? "temporary" : stats.isFile() ? "file" : "link";
    return { name, local, kind, size: stats.size, stamp: stampOf(stats) };
  } catch (error) {
    // It was removed a moment ago.
    if (systemCode(error) === "ENOENT") return undefined;
    return { name, local, kind: "unreadable", error: localFailure("read", local, error) };
  }
}

function withEscapes(bytes: Buffer): string {
  return bytes
    .toString("latin1")
    .replace(/[\x80-\xff]/g, (byte) => `%${byte.charCodeAt(0).toString(16).toUpperCase()}`);
}

function describe(stats: Stats): string {
  return stats.isSocket() ? "a socket" : stats.isFIFO() ? "a named pipe" : "a device";
}
