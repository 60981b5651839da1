import { once } from "node:events";
import { readdir, readFile, realpath } from "node:fs/promises";
import { basename, dirname, join, resolve } from "node:path";
import type { Command } from "commander";
import { asFolder } from "../../client/folders/paths.js";
import { failedTo } from "../../client/local/failure.js";
import { TreeCalls } from "../../client/tree-calls.js";
import { CairnError, messageOf, quote, systemCode } from "../../core/errors.js";
import { MiB } from "../../core/limits.js";
import { FileSystem } from "../../mount/file-system.js";
import { loadBinding } from "../../mount/fuse/binding.js";
import { mountAt } from "../../mount/fuse/session.js";
import { type Connection, withConnection } from "../arguments/connection.js";
import type { ClientFlags } from "../arguments/flags.js";
import { clusterPath } from "../arguments/paths.js";
import { guessContentType } from "../files/content-type.js";
import { print, showPath, toJson, warn } from "../terminal/output.js";

const DEFAULT_CACHE_MS = 1000;
const LONGEST_CACHE_MS = 3_600_000;
const DEFAULT_SPOOL_BYTES = 20 * 1024 * MiB;

interface MountFlags extends ClientFlags {
  path: string;
  readOnly?: boolean;
  at?: Date;
  cache?: number;
  spoolDir?: string;
  spoolLimit?: number;
}

export async function mount(given: string, flags: MountFlags, command: Command): Promise<void> {
  const { at, cache: cacheMs = DEFAULT_CACHE_MS, spoolLimit: spoolLimitBytes = DEFAULT_SPOOL_BYTES } = flags;
  if (cacheMs > LONGEST_CACHE_MS) throw new CairnError("invalid", "--cache may be up to 1h.");
  const folder = asFolder(clusterPath(flags.path));
  const binding = loadBinding();
  const directory = await mountPointAt(given);
  // /tmp is often in memory.
  const spooledIn = flags.spoolDir ?? (process.env.TMPDIR || "/var/tmp");
  const spoolDirectory = await realpath(spooledIn).catch(failedTo("write", spooledIn, "folder"));
  if (`${spoolDirectory}/`.startsWith(`${directory}/`))
    throw new CairnError("invalid", "The spool cannot lie in the mount itself; name another --spool-dir.");

  await withConnection(command, async (connection) => {
    const { cairn, context, signal } = connection;
    await checkFolder(connection, folder, at);
    const readOnly = Boolean(flags.readOnly ?? at);
    const fs = new FileSystem(cairn, context, {
      ...{ root: folder.slice(0, -1), readOnly, atMs: at?.getTime(), cacheMs, spoolDirectory, spoolLimitBytes },
      contentTypeOf: (path) => guessContentType(path),
      onFailure: (path, error) => warn(`${path && `${showPath(path)}: `}${messageOf(error)}`),
    });
    if (!readOnly) await (await fs.space.newFile().catch(failedTo("write", spoolDirectory, "folder"))).close();
    const { ended, unmount } = await mountAt(binding, directory, fs);
    const report = (event: string, line: string): Promise<void> =>
      print(flags.json ? toJson({ event, path: folder, directory }) : line);
    await report("mounted", `Mounted ${showPath(folder)} at ${showPath(directory)}${readOnly ? ", read-only" : ""}.`);
    await Promise.race([ended, signal.aborted || once(signal, "abort")]);
    const isStored = await fs.close();
    await unmount();
    await report("unmounted", `Unmounted ${showPath(directory)}.`);
    if (!isStored)
      throw new CairnError("unavailable", "Some open files could not be stored, and keep their last revisions.");
  });
}

/** Its real path. A mount that was killed may still be there, and answer nothing. */
async function mountPointAt(given: string): Promise<string> {
  const isDead = (error: unknown): boolean => systemCode(error) === "ENOTCONN";
  const local = resolve(given);
  const directory = await realpath(local).catch(async (error: unknown) =>
    isDead(error) ? join(await realpath(dirname(local)), basename(local)) : failedTo("read", given, "folder")(error),
  );
  const names = await readdir(directory).catch((error: unknown) =>
    isDead(error) ? undefined : failedTo("read", given, "folder")(error),
  );
  const escaped = directory.replace(
    /[ \t\n\\]/g,
    (character) => `\\${character.charCodeAt(0).toString(8).padStart(3, "0")}`,
  );
  if (names && (await readFile("/proc/self/mounts", "utf8")).includes(` ${escaped} fuse.cairn `))
    throw new CairnError("invalid", `Cairn is mounted at ${quote(given)} already; stop that mount first.`);
  if (names?.length)
    throw new CairnError("invalid", `${quote(given)} has files, which a mount would hide; name an empty folder.`);
  return directory;
}

/** A mistyped folder would look like an empty one. */
async function checkFolder({ cairn, context }: Connection, folder: string, at: Date | undefined): Promise<void> {
  const first = await new TreeCalls(context, at?.getTime()).list({ prefix: folder, limit: 1 });
  if (first.length === 0 && folder !== "/")
    throw new CairnError(
      "not_found",
      at
        ? `History shows no folder ${quote(folder)} then.`
        : `There is no folder ${quote(folder)}; make it with "cairn mkdir".`,
    );
  if (at && at < ((await cairn.folder(folder)).keptSince ?? new Date(8e15)))
    warn(`The history of ${quote(folder)} is not whole for that time, so files may be missing.`);
}
