import { ignore } from "../../core/async.js";
import { release } from "../../core/buffers.js";
import { CairnError, messageOf, quote } from "../../core/errors.js";
import type { Logger } from "../../core/runtime.js";
import type { BlobRecord, BlobSlice, Held } from "../index/rows.js";
import { INLINE_BYTES } from "./blocks.js";
import { Damage, isDamage, readSlice } from "./read-slice.js";
import type { ContentParts } from "./staged-content.js";

/** One revision of a file, which stays readable until it is closed, whatever replaces it meanwhile. */
export class StoredContent {
  private readonly inline = new Map<number, BlobRecord>();
  private readonly pinned: number[] = [];

  static open(parts: ContentParts, log: Logger, path: string): StoredContent | undefined {
    return parts.index.reader.snapshot(() => {
      const held = parts.index.reader.get(path);
      return held && new StoredContent(parts, log, held);
    });
  }

  private constructor(
    private readonly parts: ContentParts,
    private readonly log: Logger,
    readonly held: Held,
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
    if (!damaged) {
      this.log.error({ path: entry.path, cause: messageOf(error) }, "found a damaged copy");
      await this.mark(true);
    }
    return new CairnError("corrupt", `This store's copy of ${quote(entry.path)} is damaged.`, { cause: error });
  }

  /** Reads every byte. A copy that turns out to be sound again, as when a disk is mounted anew, loses its mark. */
  async verify(afterPiece: (sizeBytes: number) => Promise<void> | void): Promise<void> {
    for await (const piece of this.read(0, this.held.entry.size)) {
      await afterPiece(piece.length);
      release(piece);
    }
    if (this.held.damaged) await this.mark(false);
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
