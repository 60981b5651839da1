import { ignore, Mutex } from "../../core/async.js";
import type { Entry } from "../../core/entry.js";
import { CairnError, quote } from "../../core/errors.js";
import type { EntryIndex } from "../index/entry-index.js";
import type { BlobRecord, BlobSlice } from "../index/rows.js";
import type { BlobStore } from "./blob-store.js";
import { BlockChecksums, INLINE_BYTES, MAX_BLOB_BYTES } from "./blocks.js";
import type { BlobFileWriter } from "./files.js";
import type { RecentReads } from "./recent-reads.js";
import type { Reservation, Space } from "./space.js";
import type { Traffic } from "./traffic.js";

export interface ContentParts {
  readonly index: EntryIndex;
  readonly blobs: BlobStore;
  readonly space: Space;
  readonly traffic: Traffic;
  readonly recent: RecentReads;
}

type Expected = Pick<Entry, "path" | "size" | "checksum">;

interface OpenBlob {
  readonly id: number;
  readonly file: BlobFileWriter;
  readonly checksums: BlockChecksums;
}

/** The bytes of a file that is not committed yet. Calls run in the order they were made. */
export class StagedContent {
  private readonly turn = new Mutex();
  private size = 0;
  private checksum = 0;
  private claimedBytes = 0;
  /** Everything so far, while that may still turn out to be a small file. */
  private small: Uint8Array[] | undefined = [];
  private open: OpenBlob | undefined;
  private flushing: Promise<void> = Promise.resolve();
  private readonly written: BlobRecord[] = [];
  private readonly pinned: number[] = [];
  private finished = false;
  private failure: { error: unknown } | undefined;
  private readonly reservation: Reservation | undefined;

  /** Fails with `no_space` unless it can set `expectedBytes` aside. */
  constructor(
    private readonly parts: ContentParts,
    expectedBytes = 0,
  ) {
    if (expectedBytes > 0) this.reservation = parts.space.reserve(expectedBytes);
  }

  /** It has no further use for the bytes once this resolves. */
  append(bytes: Uint8Array): Promise<void> {
    return this.turn.run(() => this.unlessFailed(() => this.take(bytes)));
  }

  /** Flushes the bytes, checks them if it is told what to expect, and keeps them in place while `use` runs. */
  flushed<T>(expected: Expected | undefined, use: (slices: readonly BlobSlice[]) => Promise<T> | T): Promise<T> {
    return this.turn.run(async () => {
      await this.unlessFailed(() => this.finish());
      if (expected && (this.size !== expected.size || this.checksum !== expected.checksum))
        throw new CairnError(
          "corrupt",
          `The bytes sent for ${quote(expected.path)} do not match their length and checksum.`,
        );
      return use(this.written.map((blob) => ({ blob, offset: 0, length: blob.size })));
    });
  }

  /** The index counts committed bytes, and the sender's next write may come before this one is released. */
  giveUpClaim(): void {
    this.parts.space.release(this.claimedBytes);
    this.claimedBytes = 0;
  }

  /** Must be called in the end. What was not committed is then removed. */
  release(): Promise<void> {
    return this.turn.run(async () => {
      this.failure ??= { error: RELEASED };
      await Promise.allSettled([this.flushing, this.open?.file.close()]);
      this.open = undefined;
      for (const id of this.pinned.splice(0)) this.parts.blobs.unpin(id);
      this.giveUpClaim();
      this.cancelReservation();
    });
  }

  private cancelReservation(): void {
    if (this.reservation) this.parts.space.cancel(this.reservation);
  }

  /** After a failed write or flush the file's state is unknown, and a second flush would falsely succeed. */
  private async unlessFailed(step: () => Promise<void>): Promise<void> {
    if (this.failure) throw this.failure.error;
    try {
      await step();
    } catch (error) {
      this.failure = { error };
      throw error;
    }
  }

  private async take(bytes: Uint8Array): Promise<void> {
    if (this.finished) throw new CairnError("invalid", "Bytes arrived after the commit.");
    this.parts.space.claim(bytes.length, this.reservation);
    this.claimedBytes += bytes.length;
    this.size += bytes.length;
    this.parts.traffic.writtenBytes += bytes.length;
    if (this.small && this.size <= INLINE_BYTES) return void this.small.push(Buffer.from(bytes));
    const pieces = [...(this.small ?? []), bytes];
    this.small = undefined;
    for (const piece of pieces) await this.write(piece);
  }

  private async write(bytes: Uint8Array): Promise<void> {
    for (let rest = bytes; rest.length > 0;) {
      const { file, checksums } = (this.open ??= await this.openBlob());
      const part = rest.subarray(0, MAX_BLOB_BYTES - checksums.size);
      rest = rest.subarray(part.length);
      const appended = file.append(part);
      checksums.add(part);
      await appended;
      if (checksums.size === MAX_BLOB_BYTES) await this.closeBlob();
    }
  }

  private async openBlob(): Promise<OpenBlob> {
    const { blobs, index } = this.parts;
    const id = blobs.newFileId();
    blobs.pin(id);
    this.pinned.push(id);
    await index.commit("announceBlob", id);
    return { id, file: await blobs.files.create(id), checksums: new BlockChecksums() };
  }

  /** The flush runs while the next blob fills. */
  private async closeBlob(): Promise<void> {
    await this.flushing;
    if (!this.open) return;
    const { id, file, checksums } = this.open;
    this.open = undefined;
    this.addBlob(id, checksums, null);
    this.flushing = file.flush().finally(() => file.close());
    this.flushing.catch(ignore);
  }

  private addBlob(id: number, checksums: BlockChecksums, bytes: Uint8Array | null): void {
    this.checksum = checksums.joinedTo(this.checksum);
    this.written.push({ id, size: checksums.size, checksums: checksums.toBytes(), bytes });
  }

  private async finish(): Promise<void> {
    if (this.finished) return;
    this.finished = true;
    this.cancelReservation();
    if (this.small && this.size > 0) {
      const bytes = this.small.length === 1 ? (this.small[0] as Uint8Array) : Buffer.concat(this.small);
      const checksums = new BlockChecksums();
      checksums.add(bytes);
      return this.addBlob(this.parts.blobs.newId(), checksums, bytes);
    }
    await this.closeBlob();
    await this.flushing;
  }
}

const RELEASED = new CairnError("unavailable", "The upload was abandoned.");
