import { ignore, sleep } from "../../core/async.js";
import { type Entry, sameContent } from "../../core/entry.js";
import { CairnError, hasCode, quote } from "../../core/errors.js";
import type { Runtime } from "../../core/runtime.js";
import type { Peers } from "../../rpc/peers.js";
import type { Composition, SourceRange } from "../../transfer/commit.js";
import { readFromReplicas } from "../../transfer/replica-read.js";
import type { BlobSlice } from "../index/rows.js";
import { groupForMerging } from "./merging.js";
import { readSlice } from "./read-slice.js";
import { checksumOfSlice } from "./slice-checksum.js";
import { type ContentParts, StagedContent } from "./staged-content.js";
import { StoredContent } from "./stored-content.js";

const SLICES_PER_TURN = 64;

/** A slice, and the entry that it belongs to unless it is new. */
type Borrowed = BlobSlice & { readonly from?: StoredContent };

/** Lays out one composed file. It refers to the blobs that its sources already have, and so copies next to nothing. */
export class Composer {
  /** By revision and path, since hundreds of parts may have one source. */
  private readonly opened = new Map<string, StoredContent>();
  private readonly staged: StagedContent[] = [];

  constructor(
    private readonly runtime: Runtime,
    private readonly parts: ContentParts,
    private readonly peers: Peers,
    private readonly options: { readonly isKept: boolean; readonly signal?: AbortSignal },
  ) {}

  /** The slices stay in place until `release`. */
  async compose(
    entry: Entry,
    { parts, sentLengths }: Omit<Composition, "sent">,
    sent: readonly BlobSlice[],
  ): Promise<BlobSlice[]> {
    try {
      // Room is set aside for all that must be fetched before any of it is.
      const pieces = sentLengths && cut(sent, sentLengths);
      const ranges = parts.map((part) => (part === "sent" ? () => pieces?.shift() ?? sent : this.open(part)));
      const borrowed: Borrowed[] = [];
      for (const range of ranges) borrowed.push(...(await range()));
      await this.checkWhole(entry, borrowed);
      const slices: BlobSlice[] = [];
      for (const group of groupForMerging(borrowed, this.options.isKept))
        slices.push(...(group.length === 1 ? group : await fill(this.stage(), this.readAll(group))));
      return slices.map(({ blob, offset, length }) => ({ blob, offset, length }));
    } catch (error) {
      // The source has been replaced or is damaged on this store alone, so other stores may still succeed.
      if (hasCode(error, "not_found") || hasCode(error, "corrupt"))
        throw new CairnError("unavailable", error.message, { cause: error });
      throw error;
    }
  }

  async release(): Promise<void> {
    for (const content of this.opened.values()) content.close();
    await Promise.all(this.staged.map((content) => content.release()));
  }

  /** Returns a function that gives the range's slices, and fetches them if this store lacks them. */
  private open({ source, offset, length, replicas }: SourceRange): () => Promise<readonly Borrowed[]> {
    if (length === 0) return () => Promise.resolve([]);
    const key = `${source.revision} ${source.path}`;
    const from = this.opened.get(key) ?? StoredContent.open(this.parts, this.runtime.log, source);
    if (from) this.opened.set(key, from);
    if (!from || from.held.damaged || !sameContent(from.entry, source)) {
      const content = this.stage(length);
      const read = { entry: source, replicas, start: offset, end: offset + length, signal: this.options.signal };
      return () => fill(content, readFromReplicas(this.runtime.clock, this.peers, read));
    }
    return async () => {
      try {
        return [...from.slices(offset, offset + length)].map((slice) => ({ ...slice, from }));
      } catch (error) {
        throw await from.explain(error);
      }
    };
  }

  /** No store could copy an entry whose checksum is wrong, and one that cannot be copied blocks collection. */
  private async checkWhole({ path, checksum: expected }: Entry, borrowed: readonly Borrowed[]): Promise<void> {
    let checksum = 0;
    for (const [index, slice] of borrowed.entries()) {
      // A terabyte takes seconds, which would cost the store its links and its session.
      if (index % SLICES_PER_TURN === SLICES_PER_TURN - 1) await sleep(this.runtime.clock, 0);
      try {
        checksum = await checksumOfSlice(this.parts.blobs.files, slice, checksum);
      } catch (error) {
        throw slice.from ? await slice.from.explain(error) : error;
      }
    }
    if (checksum === expected) return;
    // It may also be a source's checksums that have gone bad here, which reading the source shows.
    for (const source of this.opened.values()) await source.verify(ignore);
    throw new CairnError("invalid", `The parts of ${quote(path)} do not add up to its checksum.`);
  }

  private async *readAll(group: readonly Borrowed[]): AsyncGenerator<Uint8Array> {
    for (const slice of group) {
      try {
        yield* readSlice(this.parts.blobs.files, slice);
      } catch (error) {
        throw slice.from ? await slice.from.explain(error) : error;
      }
    }
  }

  private stage(expectedBytes = 0): StagedContent {
    const content = new StagedContent(this.parts, expectedBytes);
    this.staged.push(content);
    return content;
  }
}

function cut(slices: readonly BlobSlice[], lengths: readonly number[]): BlobSlice[][] {
  const left = [...slices];
  return lengths.map((length) => {
    const piece: BlobSlice[] = [];
    for (let wanted = length, next; wanted > 0 && (next = left.shift()); wanted -= next.length) {
      piece.push({ ...next, length: Math.min(next.length, wanted) });
      if (next.length > wanted) left.unshift({ ...next, offset: next.offset + wanted, length: next.length - wanted });
    }
    return piece;
  });
}

async function fill(content: StagedContent, pieces: AsyncIterable<Uint8Array>): Promise<readonly BlobSlice[]> {
  for await (const piece of pieces) await content.append(piece);
  return content.flushed(undefined, (slices) => slices);
}
