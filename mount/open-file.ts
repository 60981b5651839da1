import type { TreeCalls } from "../client/tree-calls.js";
import { afterEdit } from "../client/types/file-info.js";
import { ignore, Mutex } from "../core/async.js";
import { type Attributes, type Entry, sameContent } from "../core/entry.js";
import { CairnError } from "../core/errors.js";
import { MiB } from "../core/limits.js";
import { type Status, statusOf, withMode } from "./attributes.js";
import { Content } from "./content.js";
import { Refusal } from "./errors.js";
import type { SpoolSpace } from "./spool.js";

/** Of a file that is deleted while it is open, so much is fetched for those who still read it. */
const LARGEST_TAKEN_IN_BYTES = 64 * MiB;

const MAX_FILE_BYTES = 2 ** 50;

export interface FileParts {
  readonly calls: TreeCalls;
  readonly space: SpoolSpace;
  readonly onStored: (entry: Entry) => void;
}

export interface Changes {
  readonly mode?: number;
  readonly modifiedMs?: number;
  readonly size?: number;
}

/** No program hears how a last chance went, so it does not store what a program was told had failed. */
export type Occasion = "fsync" | "close" | "rename" | "last chance";

/** What waits to be stored. Each includes those before it. */
const PENDING = ["nothing", "appends", "attributes", "edits", "rewrite"] as const;

/** One revision of a file, with what has been written over it. All of this mount's handles on that revision share it. */
export class OpenFile {
  users = 0;
  /** Those of its users who may change it. */
  writers = 0;
  /** It has no name any more, so nothing of it is stored. */
  isDetached = false;
  private readonly turn = new Mutex();
  private content: Content;
  private attributes: Attributes;
  private modifiedMs: number;
  /** What every call fails with, once its revision has been replaced and the kernel may hold another's pages. */
  private staleness: Error | undefined;
  /** It is stale, but its appends can still go after whatever the file is by then. */
  private isOvertaken = false;
  private pending: (typeof PENDING)[number];
  /** The last try to store it failed, and its caller has been told. */
  private hasFailed = false;
  /** The spool had no room for a write. */
  private isCutShort = false;

  /** Without a `base`, it is a new file with these attributes. */
  constructor(
    private readonly parts: FileParts,
    public path: string,
    base: Entry | undefined,
    attributes: Attributes = {},
  ) {
    this.content = new Content(parts.calls, parts.space, base);
    this.attributes = base?.attributes ?? attributes;
    this.modifiedMs = base?.modifiedMs ?? Date.now();
    this.pending = base ? "nothing" : "rewrite";
  }

  get base(): Entry | undefined {
    return this.content.base;
  }

  get isDirty(): boolean {
    return this.pending !== "nothing";
  }

  get isStale(): boolean {
    return this.staleness !== undefined;
  }

  get takesAppends(): boolean {
    return !this.isStale || this.isOvertaken;
  }

  get hasOnlyAppends(): boolean {
    return this.pending === "appends";
  }

  /** It has been emptied, and nothing more. */
  get isJustEmptied(): boolean {
    return this.pending === "rewrite" && this.content.size === 0;
  }

  get status(): Status {
    const { path, attributes, modifiedMs } = this;
    return statusOf({ path, attributes, modifiedMs, size: this.content.size });
  }

  read(offset: number, into: Uint8Array): Promise<number> {
    return this.inTurn(() => this.content.read(offset, into));
  }

  write(offset: number | "end", bytes: Uint8Array): Promise<void> {
    return this.turn.run(async () => {
      if (!(offset === "end" && this.takesAppends)) this.checkCurrent();
      checkSize((offset === "end" ? this.content.size : offset) + bytes.length);
      await this.content.write(offset === "end" ? this.content.size : offset, bytes).catch((error: unknown) => {
        this.isCutShort = true;
        throw error;
      });
      this.noteEdit(offset === "end" ? "appends" : "edits");
    });
  }

  change({ mode, modifiedMs, size }: Changes): Promise<void> {
    return this.inTurn(async () => {
      const before = this.status;
      if (size !== undefined) {
        checkSize(size);
        await this.content.truncate(size);
        this.noteEdit(size === 0 ? "rewrite" : "edits");
        if (size === 0) this.isCutShort = false;
      }
      if (mode !== undefined && before.kind === "file" && (mode & 0o7777) !== before.mode) {
        this.attributes = withMode(this.attributes, mode, "file");
        this.note("attributes");
      }
      if (modifiedMs !== undefined && modifiedMs !== this.modifiedMs) {
        this.modifiedMs = modifiedMs;
        this.note("attributes");
      }
    });
  }

  /** Makes one revision of all that is pending. */
  store(by: Occasion): Promise<void> {
    return this.turn.run(() => this.storeNow(by));
  }

  storeAppends(): Promise<void> {
    return this.turn.run(async () => (this.hasOnlyAppends ? this.storeNow("close") : undefined));
  }

  /** What the last writer could not store must not show, or be stored, long after. */
  endWriter(): Promise<void> {
    return this.turn.run(async () => {
      if (--this.writers > 0) return;
      await this.storeNow("last chance").finally(() => {
        if (this.writers > 0) return;
        this.isCutShort = false;
        if (this.isDirty && !this.isDetached) this.makeStale();
      });
    });
  }

  /** Stores it, and then has `move` give it another path. */
  moveTo(path: string, move: () => Promise<Entry>): Promise<void> {
    return this.turn.run(async () => {
      await this.storeNow("rename");
      const [before, moved] = [this.base, await move()];
      this.path = path;
      if (this.isOvertaken) return;
      if (before && sameContent(before, moved) && before.modifiedMs === moved.modifiedMs) this.rebase(moved);
      else this.makeStale();
    });
  }

  /** Takes the path that `move` gives a later revision. It is not stored meanwhile, which would make the old name anew. */
  follow(path: string, move: () => Promise<unknown>): Promise<void> {
    return this.turn.run(async () => {
      await move();
      this.path = path;
    });
  }

  /** Unless it has edits of its own, it becomes stale if `look` finds another revision. */
  compareWith(look: () => Promise<Entry | undefined>): Promise<void> {
    // One with edits may be busy storing them for minutes.
    if (this.isDirty && !this.hasOnlyAppends) return Promise.resolve();
    return this.turn.run(async () => {
      if (this.isStale || (this.isDirty && !this.hasOnlyAppends) || (await look())?.revision === this.base?.revision)
        return;
      this.noteReplaced();
    });
  }

  makeStale(error: Error = new Refusal("ESTALE")): void {
    this.staleness ??= error;
    this.isOvertaken = false;
  }

  /** No write of it is under way during `remove`, or ever will be once that has worked. */
  detach(remove: () => Promise<unknown>): Promise<void> {
    return this.turn.run(async () => {
      await remove();
      this.isDetached = true;
    });
  }

  /** It was detached for a delete or a rename that did not happen. Its writers must not think that they succeed. */
  abandon(): void {
    this.isDetached = false;
    this.makeStale();
  }

  /** Called before its revision goes. If this fails, its readers get ESTALE unless history has it. */
  takeIn(): Promise<void> {
    return this.turn.run(async () => {
      if (this.users > 0 && this.content.size <= LARGEST_TAKEN_IN_BYTES) await this.content.takeIn().catch(ignore);
    });
  }

  discard(): Promise<void> {
    return this.turn.run(() => Promise.resolve(this.content.discard()));
  }

  private inTurn<T>(work: () => Promise<T>): Promise<T> {
    return this.turn.run(async () => (this.checkCurrent(), work()));
  }

  private checkCurrent(): void {
    if (this.staleness) throw this.staleness;
  }

  private noteReplaced(): void {
    const hasAppends = this.hasOnlyAppends && this.takesAppends;
    this.makeStale();
    this.isOvertaken = hasAppends;
  }

  private noteEdit(kind: "appends" | "edits" | "rewrite"): void {
    this.modifiedMs = Date.now();
    this.attributes = afterEdit(this.attributes);
    this.note(kind);
  }

  private note(kind: OpenFile["pending"]): void {
    if (PENDING.indexOf(kind) > PENDING.indexOf(this.pending)) this.pending = kind;
    this.hasFailed = false;
  }

  private async storeNow(by: Occasion): Promise<void> {
    if (!this.isDirty || this.isDetached || (by === "last chance" && this.hasFailed)) return;
    try {
      if (!this.takesAppends) this.checkCurrent();
      // Only an fsync replaces a file with one that was cut short.
      if (by !== "fsync" && this.isCutShort && this.base && !this.hasOnlyAppends) throw new Refusal("ENOSPC");
      const entry = await this.send().catch((error: unknown) => {
        if (!this.hasOnlyAppends || !isConflict(error)) throw error;
        // If another client has rotated the file, they would make it anew, and the rename put that over the whole one.
        return by === "rename" ? undefined : this.appendToLatest();
      });
      if (!entry) return this.noteReplaced();
      this.parts.onStored(entry);
      this.rebase(entry);
      this.isOvertaken = false;
    } catch (error) {
      this.hasFailed = true;
      // Another try could never succeed, or could append the same bytes twice.
      if (isConflict(error)) this.makeStale();
      else if (error instanceof CairnError && error.outcomeUnknown) [this.staleness, this.isOvertaken] = [error, false];
      throw error;
    }
  }

  /** Only a file that was emptied first may replace a revision that it has not seen. */
  private send(): Promise<Entry> {
    const { path, content, attributes, modifiedMs, base } = this;
    const { calls } = this.parts;
    const [bytesOf, stretches] = [content.bytesOf.bind(content), content.stretches()];
    if (base && stretches.some(({ kept }) => kept))
      return calls.patch(base, { stretches, bytesOf, attributes, modifiedMs });
    const precondition = base && this.pending !== "rewrite" ? { absent: false, revision: base.revision } : undefined;
    const write = { attributes: () => attributes, modifiedMs, precondition };
    return calls.entries.write(path, () => bytesOf({ start: 0, end: content.size }), write, content.size);
  }

  private async appendToLatest(): Promise<Entry> {
    const { path, content, attributes, modifiedMs, base } = this;
    const [start, end] = [base?.size ?? 0, content.size];
    const data = (): AsyncIterable<Uint8Array> => content.bytesOf({ start, end });
    const entry = await this.parts.calls.append(path, data, end - start, attributes, modifiedMs);
    this.makeStale();
    return entry;
  }

  private rebase(entry: Entry): void {
    this.content.discard();
    this.content = new Content(this.parts.calls, this.parts.space, entry);
    [this.attributes, this.modifiedMs, this.pending] = [entry.attributes, entry.modifiedMs, "nothing"];
    this.hasFailed = this.isCutShort = false;
  }
}

function isConflict(error: unknown): boolean {
  return error instanceof CairnError && !error.outcomeUnknown && ["condition_failed", "not_found"].includes(error.code);
}

function checkSize(sizeBytes: number): void {
  if (sizeBytes > MAX_FILE_BYTES) throw new Refusal("EFBIG");
}
