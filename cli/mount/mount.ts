import { once } from "node:events";
import { realpath } from "node:fs/promises";
import type { Command } from "commander";
import { asFolder } from "../../client/folders/paths.js";
import { failedTo } from "../../client/local/failure.js";
import { TreeCalls } from "../../client/tree-calls.js";
import { ignore } from "../../core/async.js";
import { CairnError, messageOf, quote } from "../../core/errors.js";
import { MiB } from "../../core/limits.js";
import { FileSystem } from "../../mount/file-system.js";
import { loadBinding } from "../../mount/fuse/binding.js";
import { prepareMountPoint } from "../../mount/fuse/mount-point.js";
import { mountAt } from "../../mount/fuse/session.js";
import { type Connection, withConnection } from "../arguments/connection.js";
import type { ClientFlags } from "../arguments/flags.js";
import { clusterPath } from "../arguments/paths.js";
import { guessContentType } from "../files/content-type.js";
import { printNow, showPath, toJson, warn } from "../terminal/output.js";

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
  const directory = await prepareMountPoint(given);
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
    // Files may be open long after the reader of either has gone.
    for (const stream of [process.stdout, process.stderr]) stream.removeAllListeners("error").on("error", ignore);
    const { ended, unmount } = await mountAt(binding, directory, fs);
    const report = (event: string, line: string): void =>
      printNow(flags.json ? toJson({ event, path: folder, directory }) : line);
    report("mounted", `Mounted ${showPath(folder)} at ${showPath(directory)}${readOnly ? ", read-only" : ""}.`);
    await Promise.race([ended, signal.aborted || once(signal, "abort")]);
    const isStored = await fs.close();
    await unmount();
    report("unmounted", `Unmounted ${showPath(directory)}.`);
    if (!isStored)
      throw new CairnError("unavailable", "Some open files could not be stored, and keep their last revisions.");
  });
}

/** A mistyped folder would look like an empty one. */
async function checkFolder({ cairn, context }: Connection, folder: string, at: Date | undefined): Promise<void> {
  const calls = new TreeCalls(context, at?.getTime());
  // Unlike a listing, this is refused to a token that is confined to less.
  await calls.space(folder);
  const first = await calls.list({ prefix: folder, limit: 1 });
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
