// What a program does with a file that it has opened.
import { constants } from "node:fs";
import type { Cairn, Lock } from "../client/types/types.js";
import { Mutex, onAbort } from "../core/async.js";
import type { Attributes } from "../core/entry.js";
import type { Status } from "./attributes.js";
import { Refusal } from "./errors.js";
import type { Access, Files } from "./files.js";
import type { Changes, OpenFile } from "./open-file.js";
import type { Tree } from "./tree.js";

/** Each takes one of the binding's threads, which the holder needs too. */
const MOST_WAITING_FOR_LOCKS = 32;
const { O_APPEND, O_EXCL, O_RDWR, O_TRUNC, O_WRONLY } = constants;

interface Handle {
  file: OpenFile;
  readonly flags: number;
  readonly locking: Mutex;
  lock?: { readonly held: Lock; readonly shared: boolean };
}

export interface Opened {
  readonly handle: number;
  /** Its reads and writes must bypass the kernel's cache, which all handles of a name share. */
  readonly uncached: boolean;
}

export interface LockRequest {
  readonly shared: boolean;
  /** Without one, it does not wait. */
  readonly signal?: AbortSignal;
}

export class Handles {
  private readonly handles = new Map<number, Handle>();
  private lastId = 0;
  private waiting = 0;

  constructor(
    private readonly cairn: Cairn,
    private readonly tree: Tree,
    private readonly files: Files,
  ) {}

  /** With a `mode`, it makes the file if there is none. */
  open(path: string, flags: number, mode?: number): Promise<Opened> {
    const { files, tree } = this;
    return tree.mutexes.run([path], async () => {
      const made = mode === undefined ? undefined : await this.make(path, flags, tree.attributesOfNew(path, mode));
      const file = made ?? (await files.acquire(path, accessOf(flags)).catch(lookAgain));
      try {
        if (file.status.kind === "link") throw new Refusal("ESTALE");
        if (!made) checkPermitted(file.status, flags & O_RDWR ? 6 : flags & O_WRONLY ? 2 : 4);
        if (flags & O_TRUNC && !(flags & O_EXCL && made)) await file.change({ size: 0 });
      } catch (error) {
        await files.release(file, accessOf(flags));
        throw error;
      }
      this.handles.set(++this.lastId, { file, flags, locking: new Mutex() });
      return { handle: this.lastId, uncached: appends(flags) || files.allAt(path).length > 1 };
    });
  }

  fileOf(id: number): OpenFile {
    return this.handleOf(id).file;
  }

  pathOf(id: number): string | undefined {
    return this.handles.get(id)?.file.path;
  }

  async status(id: number): Promise<Status> {
    return (await this.usableFileOf(id)).status;
  }

  read(id: number, offset: number, into: Uint8Array): Promise<number> {
    return this.fileOf(id).read(offset, into);
  }

  async write(id: number, offset: number, bytes: Uint8Array): Promise<void> {
    const handle = this.handleOf(id);
    for (;;) {
      const file = await this.usableFileOf(id);
      try {
        // The kernel's idea of the end may be that of an earlier revision.
        return await file.write(appends(handle.flags) ? "end" : offset, bytes);
      } catch (error) {
        // It may have become stale while this call waited its turn.
        if (!file.isStale || (await this.usableFileOf(id)) === file) throw error;
      }
    }
  }

  async change(id: number, changes: Changes): Promise<void> {
    const { file, flags } = this.handleOf(id);
    if (file.isStale && file.takesAppends && onlyAppends(flags)) await file.storeAppends();
    await (await this.usableFileOf(id)).change(changes);
  }

  /** The close of a handle that only reads stores nothing, since a writer may be half-way. */
  async store(id: number, by: "close" | "fsync"): Promise<void> {
    const { file, flags } = this.handleOf(id);
    if (by === "fsync" || accessOf(flags) === "write") await file.store(by);
  }

  async release(id: number): Promise<void> {
    const handle = this.handleOf(id);
    this.handles.delete(id);
    await this.files.release(handle.file, accessOf(handle.flags)).finally(() => handle.lock?.held.release());
  }

  /** The handle then goes on with the latest revision, since the last holder may have written after the open. */
  lock(id: number, { shared, signal }: LockRequest): Promise<void> {
    const handle = this.handleOf(id);
    return handle.locking.run(async () => {
      if (handle.lock?.shared === shared && !handle.lock.held.lost.aborted) return;
      await this.letGo(handle);
      const held = await this.take(handle.file.path, { shared, signal });
      try {
        await this.refresh(handle).catch((error: unknown) => {
          if (!(error instanceof Refusal)) throw error;
        });
      } catch (error) {
        await held.release();
        throw error;
      }
      handle.lock = { held, shared };
      onAbort(held.lost, () => void (handle.lock?.held === held && handle.file.makeStale()));
    });
  }

  unlock(id: number): Promise<void> {
    const handle = this.handleOf(id);
    return handle.locking.run(() => this.letGo(handle));
  }

  /** Only a file that is meant to replace any other waits for its close. Others may be making a log or a lock file too. */
  private async make(path: string, flags: number, attributes: Attributes): Promise<OpenFile | undefined> {
    if (flags & O_TRUNC && !(flags & (O_EXCL | O_APPEND))) return this.files.begin(path, attributes);
    const file = await this.files.create(path, attributes, accessOf(flags));
    if (!file && flags & O_EXCL) throw new Refusal("EEXIST");
    return file;
  }

  private async take(path: string, { shared, signal }: LockRequest): Promise<Lock> {
    const free = await this.cairn.tryLock(path, { shared });
    if (free) return free;
    if (!signal) throw new Refusal("EAGAIN");
    if (this.waiting >= MOST_WAITING_FOR_LOCKS) throw new Refusal("ENOLCK");
    this.waiting++;
    return this.cairn.lock(path, { shared, signal }).finally(() => this.waiting--);
  }

  /** The next holder must see what this one wrote. */
  private async letGo(handle: Handle): Promise<void> {
    const { lock, file, flags } = handle;
    if (!lock) return;
    handle.lock = undefined;
    try {
      if (accessOf(flags) === "write") await file.store("close");
    } finally {
      await lock.held.release();
    }
  }

  /** A handle that only appends has seen nothing of the file, so it can go on with any revision. */
  private async usableFileOf(id: number): Promise<OpenFile> {
    const handle = this.handleOf(id);
    const { file, flags, lock } = handle;
    if (!file.isStale || (appends(flags) && file.takesAppends)) return file;
    if (onlyAppends(flags) && !lock?.held.lost.aborted) await this.refresh(handle);
    if (handle.file === file) throw new Refusal("ESTALE");
    return handle.file;
  }

  private async refresh(handle: Handle): Promise<void> {
    const { path } = handle.file;
    let wasRenamed = false;
    await this.tree.mutexes.run([path], async () => {
      const [old, access] = [handle.file, accessOf(handle.flags)];
      wasRenamed = old.path !== path;
      if (wasRenamed || old.isDetached) return;
      if (access === "write") await old.storeAppends();
      const latest = await this.files.acquire(old.path, access);
      // What could not be stored must go on failing the handle's close.
      if (access === "read" || !old.isDirty) handle.file = latest;
      await this.files.release(handle.file === old ? latest : old, access);
    });
    if (wasRenamed) await this.refresh(handle);
  }

  private handleOf(id: number): Handle {
    const handle = this.handles.get(id);
    if (!handle) throw new Refusal("EBADF");
    return handle;
  }
}

/** The kernel has opened a name that it had cached. ESTALE makes it look the name up again, and create the file if asked to. */
function lookAgain(error: unknown): never {
  throw error instanceof Refusal && ["ENOENT", "EISDIR"].includes(error.errno) ? new Refusal("ESTALE") : error;
}

function accessOf(flags: number): Access {
  return flags & (O_WRONLY | O_RDWR | O_TRUNC) ? "write" : "read";
}

function appends(flags: number): boolean {
  return (flags & O_APPEND) !== 0 && accessOf(flags) === "write";
}

/** Only the user who mounted can come in, and owns every file. `wanted` has the bits of `access`. */
export function checkPermitted({ kind, mode }: Status, wanted: number): void {
  const ofRoot = 6 | (kind === "folder" || mode & 0o111 ? 1 : 0);
  if (wanted & ~(process.getuid?.() === 0 ? ofRoot : mode >> 6) & 7) throw new Refusal("EACCES");
}

function onlyAppends(flags: number): boolean {
  return appends(flags) && (flags & O_WRONLY) !== 0;
}
