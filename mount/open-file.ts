import type { TreeCalls } from "../client/tree-calls.js";
import { afterEdit } from "../client/types/file-info.js";
import { ignore, Mutex } from "../core/async.js";
import { type Attributes, type Entry, sameContent } from "../core/entry.js";
import { CairnError, hasCode } from "../core/errors.js";
import { MiB } from "../core/limits.js";
import { type Status, statusOf, withMode } from "./attributes.js";
import { Content } from "./content.js";
import { Refusal } from "./errors.js";
import type { SpoolSpace } from "./spool.js";

/** Of a file that is deleted while it is open, so much is fetched for those who still read it. */
const LARGEST_TAKEN_IN_BYTES = 64 * MiB;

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
export type Occasion = "fsync" | "close" | "last chance";

/** What waits to be stored. Each includes those before it. */
const PENDING = ["nothing", "appends", "attributes", "edits"] as const;

/** One revision of a file, with what has been written over it. All of this mount's handles on that revision share it. */
export class OpenFile {
  users = 0;
  /** Its revision has been replaced, and the kernel may hold another's pages. Every call then fails with ESTALE. */
  isStale = false;
  /** It has no name any more, so nothing of it is stored. */
  isDetached = false;
  private readonly turn = new Mutex();
  private content: Content;
  private attributes: Attributes;
  private modifiedMs: number;
  private pending: (typeof PENDING)[number];
  /** The last try to store it failed, and its caller has been told. */
  private hasFailed = false;
  /** The spool had no room for the last write. */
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
    this.pending = base ? "nothing" : "edits";
  }

  get base(): Entry | undefined {
    return this.content.base;
  }

  get isDirty(): boolean {
    return this.pending !== "nothing";
  }

  get hasWrites(): boolean {
    return this.content.hasWrites;
  }

  get status(): Status {
    const { path, attributes, modifiedMs } = this;
    return statusOf({ path, attributes, modifiedMs, size: this.content.size });
  }

  read(offset: number, into: Uint8Array): Promise<number> {
    return this.inTurn(() => this.content.read(offset, into));
  }

  write(offset: number | "end", bytes: Uint8Array): Promise<void> {
    return this.inTurn(async () => {
      this.isCutShort = true;
      await this.content.write(offset === "end" ? this.content.size : offset, bytes);
      this.isCutShort = false;
      this.noteEdit(offset === "end" ? "appends" : "edits");
    });
  }

  change({ mode, modifiedMs, size }: Changes): Promise<void> {
    return this.inTurn(async () => {
      const before = this.status;
      if (size !== undefined) {
        await this.content.truncate(size);
        this.noteEdit("edits");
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

  /** Makes one revision of all that is pending. Only an fsync replaces a file with one that was cut short. */
  store(by: Occasion): Promise<void> {
    return this.turn.run(async () => {
      if (by === "last chance" && this.hasFailed) return;
      if (by !== "fsync" && this.isCutShort && this.base && this.pending === "edits" && !this.isDetached) {
        this.hasFailed = true;
        throw new Refusal("ENOSPC");
      }
      await this.storeNow();
    });
  }

  /** Stores it, and then has `move` give it another path. */
  moveTo(path: string, move: () => Promise<Entry>): Promise<void> {
    return this.turn.run(async () => {
      await this.storeNow();
      const [before, moved] = [this.base, await move()];
      this.path = path;
      if (before && sameContent(before, moved) && before.modifiedMs === moved.modifiedMs) this.rebase(moved);
      else this.isStale = true;
    });
  }

  /** Unless it has changes of its own, it becomes stale if `look` finds another revision. */
  compareWith(look: () => Promise<Entry | undefined>): Promise<void> {
    return this.turn.run(async () => {
      if (!this.isDirty && (await look())?.revision !== this.base?.revision) this.isStale = true;
    });
  }

  /** No write of it is under way during `remove`, or ever will be once that has worked. */
  detach(remove?: () => Promise<unknown>): Promise<void> {
    return this.turn.run(async () => {
      await remove?.();
      this.isDetached = true;
    });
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
    return this.turn.run(() => (this.isStale ? Promise.reject(new Refusal("ESTALE")) : work()));
  }

  private noteEdit(kind: "appends" | "edits"): void {
    this.modifiedMs = Date.now();
    this.attributes = afterEdit(this.attributes);
    this.note(kind);
  }

  private note(kind: OpenFile["pending"]): void {
    if (PENDING.indexOf(kind) > PENDING.indexOf(this.pending)) this.pending = kind;
    this.hasFailed = false;
  }

  private async storeNow(): Promise<void> {
    if (!this.isDirty || this.isDetached) return;
    if (this.isStale) throw new Refusal("ESTALE");
    try {
      const [expectedBytes, entry] = [this.content.size, await this.send()];
      this.parts.onStored(entry);
      this.rebase(entry);
      // An append has gone on the end of what another client wrote.
      if (entry.size !== expectedBytes) this.isStale = true;
    } catch (error) {
      this.hasFailed = true;
      // Another try could never succeed, or could append the same bytes twice.
      if (hasCode(error, "condition_failed") || (error instanceof CairnError && error.outcomeUnknown))
        this.isStale = true;
      throw error;
    }
  }

  private send(): Promise<Entry> {
    const { path, content, attributes, modifiedMs, base } = this;
    const { calls } = this.parts;
    const bytesOf = content.bytesOf.bind(content);
    const [start, end] = [base?.size ?? 0, content.size];
    if (this.pending === "appends")
      return calls.append(path, () => bytesOf({ start, end }), end - start, attributes, modifiedMs);
    const stretches = content.stretches();
    if (base && (this.pending === "attributes" || stretches.some(({ kept }) => kept)))
      return calls.patch(base, { stretches, bytesOf, attributes, modifiedMs });
    return calls.entries.write(
      path,
      () => bytesOf({ start: 0, end }),
      { attributes: () => attributes, modifiedMs },
      end,
    );
  }

  private rebase(entry: Entry): void {
    this.content.discard();
    this.content = new Content(this.parts.calls, this.parts.space, entry);
    [this.attributes, this.modifiedMs, this.pending] = [entry.attributes, entry.modifiedMs, "nothing"];
    this.hasFailed = this.isCutShort = false;
  }
}
