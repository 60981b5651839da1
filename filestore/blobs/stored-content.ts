import { ignore } from "../../core/async.js";
import { CairnError, messageOf, quote, systemCode } from "../../core/errors.js";
import { PIECE_BYTES } from "../../core/limits.js";
import type { Logger } from "../../core/runtime.js";
import type { BlobRecord, Held } from "../index/rows.js";
import { BLOCK_BYTES, soundLength } from "./blocks.js";
import type { BlobFileReader } from "./files.js";
import type { ContentParts } from "./staged-content.js";

/** Errors that mean that the bytes are gone. Others, such as too many open files, pass. */
const DAMAGE_CODES = new Set(["ENOENT", "ENOTDIR", "EISDIR", "EIO", "EBADMSG", "EUCLEAN"]);

class Damage extends Error {}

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
    for (const [id] of held.extents) {
      const blob = parts.index.reader.blob(id);
      if (blob?.bytes) this.inline.set(id, blob);
      else this.pinned.push(id);
    }
    for (const id of this.pinned) parts.blobs.pin(id);
  }

  /** Gives only verified bytes. At the first bad block it marks the copy as damaged and fails with `corrupt`. */
  async *read(start: number, end: number): AsyncGenerator<Uint8Array> {
    const { entry, extents } = this.held;
    try {
      let position = 0;
      for (const [id, offset, length] of extents) {
        const from = Math.max(start - position, 0);
        const to = Math.min(end - position, length);
        if (from < to) yield* this.readBlob(id, offset + from, offset + to);
        position += length;
      }
      if (position < end) throw new Damage("the copy has no content");
    } catch (error) {
      if (!(error instanceof Damage || DAMAGE_CODES.has(systemCode(error) ?? ""))) throw error;
      if (!this.held.damaged) {
        this.log.error({ path: entry.path, cause: messageOf(error) }, "found a damaged copy");
        await this.mark(true);
      }
      throw new CairnError("corrupt", `This store's copy of ${quote(entry.path)} is damaged.`, { cause: error });
    }
  }

  /** Reads every byte. A copy that turns out to be sound again, as when a disk is mounted anew, loses its mark. */
  async verify(afterPiece: (sizeBytes: number) => Promise<void> | void): Promise<void> {
    for await (const piece of this.read(0, this.held.entry.size)) await afterPiece(piece.length);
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

  private async *readBlob(id: number, start: number, end: number): AsyncGenerator<Uint8Array> {
    const blob = this.inline.get(id) ?? this.parts.index.reader.blob(id);
    if (!blob || blob.size < end) throw new Damage(`blob ${id} is missing from the index`);
    const file = blob.bytes ? inMemory(blob.bytes) : await this.parts.blobs.files.open(id);
    try {
      const blocksEnd = Math.min(Math.ceil(end / BLOCK_BYTES) * BLOCK_BYTES, blob.size);
      for (let offset = start - (start % BLOCK_BYTES); offset < end; offset += PIECE_BYTES) {
        const length = Math.min(PIECE_BYTES, blocksEnd - offset);
        const bytes = await file.read(offset, length);
        const sound = soundLength(blob.checksums, offset, bytes);
        const wanted = bytes.subarray(Math.max(start - offset, 0), Math.min(end - offset, sound));
        if (wanted.length > 0) yield wanted;
        if (sound < length) throw new Damage(`blob ${id} is bad at byte ${offset + sound}`);
      }
    } finally {
      await file.close();
    }
  }
}

function inMemory(bytes: Uint8Array): BlobFileReader {
  return {
    read: (offset, length) => Promise.resolve(bytes.subarray(offset, offset + length)),
    close: () => Promise.resolve(),
  };
}
