// The file system's calls in the binding's form.
import { constants } from "node:fs";
import { constants as system } from "node:os";
import { setTimeout as sleep } from "node:timers/promises";
import { ignore } from "../../core/async.js";
import { KiB } from "../../core/limits.js";
import type { Kind, Status } from "../attributes.js";
import { errnoOf, Refusal } from "../errors.js";
import type { FileSystem } from "../file-system.js";
import { checkPermitted, type Opened } from "../handles.js";
import { isHiddenName, MAX_NAME_BYTES } from "../names.js";
import type { Changes } from "../open-file.js";
import type { Child } from "../tree.js";
import type { Binding, Int64, Timespec } from "./binding.js";
import { canStillWrite, causeOfHiding, isInterrupted } from "./callers.js";

const TYPE_OF: Record<Kind, number> = { file: constants.S_IFREG, folder: constants.S_IFDIR, link: constants.S_IFLNK };
const [LOCK_SH, LOCK_NB, LOCK_UN] = [1, 4, 8];
const RENAME_NOREPLACE = 1;
const BLOCK_BYTES = 4 * KiB;
/** What programs take for the size of a good read or write. */
const TRANSFER_BYTES = 128 * KiB;
const NAMES_PER_ANSWER = 128;
const SIGNAL_CHECK_MS = 100;
/** The kernel tells of a last close a moment after it, so a writer or a lock that has just gone may still count. */
const RELEASE_MS = 50;

export interface Surroundings {
  readonly binding: Binding;
  /** The real path of the mount point. */
  readonly directory: string;
  /** The thread whose call is being answered. */
  readonly caller: () => number;
}

type Answer = (result: number, ...values: unknown[]) => void;

export function operationsOf(fs: FileSystem, { binding, directory, caller }: Surroundings): object {
  const { handles, settings } = fs;
  const owner = { uid: process.getuid?.(), gid: process.getgid?.() };
  const listings = new Map<number, { path: string; children?: Child[] }>();
  let lastListing = 0;

  /** `work` resolves to the answer's values, or to a number of bytes. Its first argument is a path, or else null and a handle. */
  function answering<Args extends unknown[]>(work: (...args: Args) => Promise<unknown[] | number | void>) {
    return (...args: [...Args, Answer]): void => {
      const answer = args.pop() as Answer;
      const run = async (): Promise<unknown[] | number | void> => work(...(args as unknown[] as Args));
      run().then(
        (result) => (typeof result === "number" ? answer(result) : answer(0, ...(result ?? []))),
        (error: unknown) => {
          if (!(error instanceof Refusal)) settings.onFailure(describe(args), error);
          answer(-(system.errno[errnoOf(error) as keyof typeof system.errno] ?? system.errno.EIO));
        },
      );
    };
  }

  function describe([path, handle]: unknown[]): string {
    return typeof path === "string" ? settings.root + path : (handles.pathOf(handle as number) ?? "");
  }

  function statOf({ kind, mode, size, modifiedMs: time }: Status): object {
    const sizes = { size, blocks: Math.ceil(size / 512), blksize: TRANSFER_BYTES };
    return { mode: TYPE_OF[kind] | mode, nlink: 1, atime: time, mtime: time, ctime: time, ...sizes, ...owner };
  }

  const fileInfoOf = ({ handle, uncached }: Opened): unknown[] => [{ fd: handle, directIO: uncached }];

  function change(path: string | null, handle: number, changes: Changes): Promise<void> {
    if (path !== null) return fs.change(path, caller(), changes);
    fs.checkWritable();
    return handles.change(handle, changes);
  }

  function timeOf({ seconds, nanoseconds }: Timespec): number | undefined {
    if (nanoseconds === binding.UTIME_OMIT) return undefined;
    if (nanoseconds === binding.UTIME_NOW) return Date.now();
    return new Date(1000 * Number(seconds) + Math.floor(nanoseconds / 1e6)).getTime() || 0;
  }

  async function waitForLock(handle: number, shared: boolean): Promise<void> {
    const [thread, waiting] = [caller(), new AbortController()];
    const check = async (): Promise<void> =>
      (await isInterrupted(thread)) ? waiting.abort(new Refusal("EINTR")) : undefined;
    const timer = setInterval(() => void check(), SIGNAL_CHECK_MS);
    await handles.lock(handle, { shared, signal: waiting.signal }).finally(() => clearInterval(timer));
  }

  const refuse = answering(() => Promise.reject(new Refusal("EPERM")));
  return {
    // Reads then come in their order, which reading ahead goes by.
    initWithConfig: answering(() => Promise.resolve([{ asyncRead: false }])),
    getattr: answering(async (path: string) => [statOf(await fs.status(path, caller()))]),
    fgetattr: answering(async (_: null, handle: number) => [statOf(await handles.status(handle))]),
    access: answering(async (path: string, wanted: number) => {
      if (wanted & constants.W_OK) fs.checkWritable();
      checkPermitted(await fs.status(path, caller()), wanted);
    }),
    readlink: answering(async (path: string) => [await fs.readLink(path, caller())]),
    statfs: answering(async () => {
      const { totalBytes, freeBytes } = await fs.room();
      const [blocks, bfree] = [totalBytes, freeBytes].map((bytes) => Math.floor(bytes / BLOCK_BYTES));
      return [{ bsize: BLOCK_BYTES, frsize: BLOCK_BYTES, blocks, bfree, bavail: bfree, namemax: MAX_NAME_BYTES }];
    }),

    opendir: answering((path: string) => (listings.set(++lastListing, { path }), Promise.resolve([lastListing]))),
    readdirPaged: answering(async (_: null, id: number, from: Int64) => {
      const [listing = { path: "/" }, start] = [listings.get(id), Number(from)];
      const dots = [".", ".."].map((name): Child => ({ name, kind: "folder" }));
      if (start === 0 || !listing.children)
        listing.children = [...dots, ...(await fs.children(listing.path, caller()))];
      const page = listing.children.slice(start, start + NAMES_PER_ANSWER);
      const types = page.map(({ kind }) => ({ mode: TYPE_OF[kind] }));
      return [page.map(({ name }) => name), types, page.map((_, index) => start + index + 1)];
    }),
    releasedir: answering((_: null, id: number) => Promise.resolve(void listings.delete(id))),
    fsyncdir: answering(() => fs.settle(caller())),

    mkdir: answering((path: string, mode: number) => fs.makeFolder(path, caller(), mode)),
    symlink: answering((target: string, path: string) => fs.makeLink(path, caller(), target)),
    unlink: answering((path: string) => fs.remove(path, caller())),
    rmdir: answering((path: string) => fs.removeFolder(path, caller())),
    renameWithFlags: answering(async (from: string, to: string, flags: number) => {
      if (flags & ~RENAME_NOREPLACE) throw new Refusal("EINVAL");
      const thread = caller();
      if (isHiddenName(to) && flags === 0) await fs.hide(from, to, thread, await causeOfHiding(thread));
      else await fs.rename(from, to, thread, flags === 0);
    }),
    link: refuse,
    mknod: refuse,

    chmodWithHandle: answering((path: string | null, handle: number, mode: number) => change(path, handle, { mode })),
    // There is one owner. To refuse would fail every tar and rsync that root runs.
    chownWithHandle: answering(() => Promise.resolve(fs.checkWritable())),
    utimensWithHandle: answering((path: string | null, handle: number, _: Timespec, modified: Timespec) =>
      change(path, handle, { modifiedMs: timeOf(modified) }),
    ),
    truncate: answering((path: string, size: Int64) => change(path, 0, { size: Number(size) })),
    ftruncate: answering((_: null, handle: number, size: Int64) => change(null, handle, { size: Number(size) })),

    open: answering(async (path: string, flags: number) => fileInfoOf(await fs.open(path, caller(), flags))),
    createWithFlags: answering(async (path: string, mode: number, flags: number) =>
      fileInfoOf(await fs.open(path, caller(), flags, mode)),
    ),
    read: answering((_: null, handle: number, buffer: Buffer, length: number, offset: Int64) =>
      handles.read(handle, Number(offset), buffer.subarray(0, length)),
    ),
    write: answering(async (_: null, handle: number, buffer: Buffer, length: number, offset: Int64) => {
      fs.checkWritable();
      await handles.write(handle, Number(offset), buffer.subarray(0, length));
      return length;
    }),
    flush: answering(async (_: null, handle: number) => {
      const [file, thread] = [handles.fileOf(handle), caller()];
      // A shell opens `> file`, copies the descriptor and closes the first. That must not store an empty file over the old.
      if (file.isJustEmptied && (await canStillWrite(thread, directory + file.path.slice(settings.root.length)))) {
        if (file.writers > 1) await sleep(RELEASE_MS);
        if (file.writers === 1) return;
      }
      await fs.store(handle, thread, "close");
    }),
    fsync: answering((_: null, __: boolean, handle: number) => fs.store(handle, caller(), "fsync")),
    release: answering((_: null, handle: number) => handles.release(handle)),
    flock: answering(async (_: null, handle: number, operation: number) => {
      if (operation & LOCK_UN) return handles.unlock(handle);
      const shared = (operation & LOCK_SH) !== 0;
      if (!(operation & LOCK_NB)) return waitForLock(handle, shared);
      const isHeld = await handles.lock(handle, { shared }).then(() => true, ignore);
      if (!isHeld) await sleep(RELEASE_MS).then(() => handles.lock(handle, { shared }));
    }),
  };
}
