import { createHash } from "node:crypto";
import { ignore } from "../../core/async.js";
import { release } from "../../core/buffers.js";
import type { Entry, EntryId } from "../../core/entry.js";
import { CairnError, messageOf } from "../../core/errors.js";
import { describeKey, fromHistoryEntry, historyKey, isHidden } from "../../core/hidden.js";
import type { Logger } from "../../core/runtime.js";
import type { BlobRecord, BlobSlice, Held } from "../index/rows.js";
import { INLINE_BYTES } from "./blocks.js";
import { Damage, isDamage, readSlice } from "./read-slice.js";
import type { ContentParts } from "./staged-content.js";

/** One revision of a file, which stays readable until it is closed, whatever replaces it meanwhile. */
export class StoredContent {
  private readonly inline = new Map<number, BlobRecord>();
  private readonly pinned: number[] = [];

  /** That revision, as the file or in history. A revision of 0 opens whichever the path has. */
  static open(parts: ContentParts, log: Logger, id: EntryId): StoredContent | undefined {
    const { reader } = parts.index;
    return reader.snapshot(() => {
      const held = reader.get(id.path);
      if (id.revision === 0n || held?.entry.revision === id.revision)
        return held && new StoredContent(parts, log, held, held.entry);
      const kept = isHidden(id.path) ? undefined : reader.get(historyKey(id));
      return kept && !kept.entry.tombstone
        ? new StoredContent(parts, log, kept, fromHistoryEntry(kept.entry))
        : undefined;
    });
  }

  private constructor(
    private readonly parts: ContentParts,
    private readonly log: Logger,
    readonly held: Held,
    /** As it was asked for, which for a revision in history is as the file was. */
    readonly entry: Entry,
  ) {
    for (const [id, offset, length] of held.extents) {
      // A file of 10,000 extents is opened for every ranged read, and only a small blob can be in the index.
      const blob = offset + length <= INLINE_BYTES ? parts.index.reader.blob(id) : undefined;
      if (blob?.bytes) this.inline.set(id, blob);
      else this.pinned.push(id);
    }
    for (const id of this.pinned) parts.blobs.pin(id);
  }

  /** Gives only verified bytes. At the first bad block it marks the copy as damaged and fails with `corrupt`. */
  async *read(start: number, end: number): AsyncGenerator<Uint8Array> {
    try {
      for (const slice of this.slices(start, end)) yield* readSlice(this.parts.blobs.files, slice);
    } catch (error) {
      throw await this.explain(error);
    }
  }

  /** The slices of blobs that hold the range. Pass any error that it throws to `explain`. */
  *slices(start: number, end: number): Generator<BlobSlice> {
    let position = 0;
    for (const [id, offset, length] of this.held.extents) {
      const from = Math.max(start - position, 0);
      const to = Math.min(end - position, length);
      position += length;
      if (from >= to) continue;
      const blob = this.inline.get(id) ?? this.parts.index.reader.blob(id);
      if (!blob || blob.size < offset + to) throw new Damage(`blob ${id} is missing from the index`);
      yield { blob, offset: offset + from, length: to - from };
    }
    if (position < end) throw new Damage("the copy has no content");
  }

  /** If an error from reading this content shows damage, marks the copy and gives `corrupt` in its place. */
  async explain(error: unknown): Promise<unknown> {
    if (!isDamage(error)) return error;
    const { entry, damaged } = this.held;
    this.parts.recent.forget();
    if (!damaged) {
      this.log.error({ path: entry.path, cause: messageOf(error) }, "found a damaged copy");
      await this.mark(true);
    }
    return new CairnError("corrupt", `This store's copy of ${describeKey(entry.path)} is damaged.`, { cause: error });
  }

  /**
   * Reads every byte, except that a history entry passes over those that were read since `sinceMs`. A copy that turns
   * out to be sound again, as when a disk is mounted anew, loses its mark.
   */
  async verify(
    afterPiece: (sizeBytes: number) => Promise<void> | void,
    sinceMs = this.parts.recent.freshSinceMs,
  ): Promise<void> {
    const { recent, blobs } = this.parts;
    const { entry, damaged } = this.held;
    const sparesReads = isHidden(entry.path) && !damaged;
    try {
      for (const whole of this.slices(0, entry.size))
        for (const slice of sparesReads ? recent.unread(whole, sinceMs) : [whole])
          for await (const piece of readSlice(blobs.files, slice)) {
            await afterPiece(piece.length);
            release(piece);
          }
    } catch (error) {
      throw await this.explain(error);
    }
    if (damaged) await this.mark(false);
  }

  /** The SHA-256 of a range. */
  async digest(start: number, end: number): Promise<Uint8Array> {
    try {
      return await this.parts.recent.digestOf([...this.slices(start, end)], async () => {
        const hash = createHash("sha256");
        for await (const piece of this.read(start, end)) {
          hash.update(piece);
          release(piece);
        }
        return hash.digest();
      });
    } catch (error) {
      throw await this.explain(error);
    }
  }

  close(): void {
    for (const id of this.pinned.splice(0)) this.parts.blobs.unpin(id);
  }

  private async mark(damaged: boolean): Promise<void> {
    const { entry, report } = this.held;
    // If the mark cannot be written, the reader must still be told of the damage.
    const marked = await this.parts.index.commit("markDamaged", { path: entry.path, report, damaged }).catch(ignore);
    await marked?.reported;
  }
}
