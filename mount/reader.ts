import type { RangeRead, TreeCalls } from "../client/tree-calls.js";
import { ignore } from "../core/async.js";
import { release } from "../core/buffers.js";
import type { Entry } from "../core/entry.js";
import { KiB, MiB } from "../core/limits.js";

const BLOCK_BYTES = 64 * KiB;
const FIRST_WINDOW_BYTES = 256 * KiB;
const LARGEST_WINDOW_BYTES = 256 * MiB;
const GROWTH = 8;

/**
 * Reads one revision. It asks for a window at a time, which grows while the reads follow each other. The store sends
 * ahead as far as the connection holds, and only the last piece is kept here. Its calls must not overlap.
 */
export class Reader {
  private piece: Uint8Array = new Uint8Array();
  private pieceStart = 0;
  private window: (RangeRead & { readonly end: number }) | undefined;
  private windowBytes = 0;

  constructor(
    private readonly calls: Pick<TreeCalls, "read">,
    private readonly entry: Entry,
  ) {}

  /** The range must lie within the file. */
  async read(offset: number, into: Uint8Array): Promise<void> {
    for (let done = 0; done < into.length;) {
      const within = offset + done - this.pieceStart;
      if (within < 0 || within >= this.piece.length) await this.fetch(offset + done, into.length - done);
      else {
        const part = this.piece.subarray(within, within + into.length - done);
        into.set(part, done);
        done += part.length;
      }
    }
  }

  close(): void {
    this.closeWindow();
    this.setPiece(new Uint8Array(), 0);
  }

  private async fetch(offset: number, wantedBytes: number): Promise<void> {
    const follows = offset === this.pieceStart + this.piece.length;
    try {
      if (!follows || !this.window) await this.openWindow(offset, wantedBytes, follows);
      const [start, window] = [this.pieceStart + this.piece.length, this.window as NonNullable<Reader["window"]>];
      const next = await window.pieces.next();
      if (next.done) throw new Error("A read ended early.");
      this.setPiece(next.value, start);
      if (start + next.value.length < window.end) return;
      // Only the end of the stream says whether a whole file had its checksum.
      await window.pieces.next();
      this.closeWindow();
    } catch (error) {
      this.close();
      throw error;
    }
  }

  private async openWindow(offset: number, wantedBytes: number, follows: boolean): Promise<void> {
    this.closeWindow();
    const start = follows ? offset : offset - (offset % BLOCK_BYTES);
    const grown = Math.min(Math.max(GROWTH * this.windowBytes, FIRST_WINDOW_BYTES), LARGEST_WINDOW_BYTES);
    this.windowBytes = Math.max(follows ? grown : BLOCK_BYTES, offset - start + wantedBytes);
    // A short rest is not worth a call of its own.
    const reach = start + this.windowBytes * (follows ? 4 : 1);
    const end = reach >= this.entry.size ? this.entry.size : start + this.windowBytes;
    this.setPiece(new Uint8Array(), start);
    this.window = { end, ...(await this.calls.read(this.entry, start, end - start)) };
  }

  private closeWindow(): void {
    this.window?.close().catch(ignore);
    this.window = undefined;
  }

  private setPiece(piece: Uint8Array, start: number): void {
    release(this.piece);
    [this.piece, this.pieceStart] = [piece, start];
  }
}
