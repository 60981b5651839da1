import { ignore, sleep } from "../../core/async.js";
import { type Entry, sameContent } from "../../core/entry.js";
import { CairnError, hasCode, quote } from "../../core/errors.js";
import type { Runtime } from "../../core/runtime.js";
import type { Peers } from "../../rpc/peers.js";
import type { Part, SourceRange } from "../../transfer/commit.js";
import { readFromReplicas } from "../../transfer/replica-read.js";
import type { Stretch } from "../index/rows.js";
import { groupForMerging } from "./merging.js";
import { readStretch } from "./read-stretch.js";
import { type ContentParts, StagedContent } from "./staged-content.js";
import { StoredContent } from "./stored-content.js";
import { checksumOfStretch } from "./stretch-checksum.js";

const STRETCHES_PER_TURN = 64;

/** A stretch, and the entry that it belongs to unless it is new. */
type Borrowed = Stretch & { readonly from?: StoredContent };

/** Lays out one composed file. It refers to the blobs that its sources already have, and so copies next to nothing. */
export class Composer {
  private readonly opened: StoredContent[] = [];
  private readonly staged: StagedContent[] = [];

  constructor(
    private readonly runtime: Runtime,
    private readonly parts: ContentParts,
    private readonly peers: Peers,
  ) {}

  /** The stretches stay in place until `release`. */
  async compose(entry: Entry, parts: readonly Part[], sent: readonly Stretch[]): Promise<Stretch[]> {
    try {
      const borrowed: Borrowed[] = [];
      for (const part of parts) borrowed.push(...(part === "sent" ? sent : await this.rangeOf(part)));
      await this.checkWhole(entry, borrowed);
      const stretches: Stretch[] = [];
      for (const group of groupForMerging(borrowed))
        stretches.push(...(group.length === 1 ? group : await this.stage(this.readAll(group))));
      return stretches.map(({ blob, offset, length }) => ({ blob, offset, length }));
    } catch (error) {
      // That is this store's trouble and not the file's: the source has been replaced here, or is bad here.
      if (hasCode(error, "not_found") || hasCode(error, "corrupt"))
        throw new CairnError("unavailable", error.message, { cause: error });
      throw error;
    }
  }

  async release(): Promise<void> {
    for (const content of this.opened) content.close();
    await Promise.all(this.staged.map((content) => content.release()));
  }

  private async rangeOf({ source, offset, length, replicas }: SourceRange): Promise<readonly Borrowed[]> {
    if (length === 0) return [];
    const from = StoredContent.open(this.parts, this.runtime.log, source.path);
    if (from) this.opened.push(from);
    const { entry, damaged } = from?.held ?? {};
    if (!from || damaged || entry?.revision !== source.revision || !sameContent(entry, source))
      return this.stage(
        readFromReplicas(this.runtime.clock, this.peers, {
          entry: source,
          replicas,
          start: offset,
          end: offset + length,
        }),
      );
    try {
      return [...from.stretches(offset, offset + length)].map((stretch) => ({ ...stretch, from }));
    } catch (error) {
      throw await from.explain(error);
    }
  }

  /** No store could copy an entry whose checksum is wrong, and one that cannot be copied blocks collection. */
  private async checkWhole({ path, checksum: expected }: Entry, borrowed: readonly Borrowed[]): Promise<void> {
    let checksum = 0;
    for (const [index, stretch] of borrowed.entries()) {
      // A terabyte takes seconds, which would cost the store its links and its session.
      if (index % STRETCHES_PER_TURN === STRETCHES_PER_TURN - 1) await sleep(this.runtime.clock, 0);
      try {
        checksum = await checksumOfStretch(this.parts.blobs.files, stretch, checksum);
      } catch (error) {
        throw stretch.from ? await stretch.from.explain(error) : error;
      }
    }
    if (checksum === expected) return;
    // It may also be a source's checksums that have gone bad here, which reading the source shows.
    for (const source of this.opened) await source.verify(ignore);
    throw new CairnError("invalid", `The parts of ${quote(path)} do not add up to its checksum.`);
  }

  private async *readAll(group: readonly Borrowed[]): AsyncGenerator<Uint8Array> {
    for (const stretch of group) {
      try {
        yield* readStretch(this.parts.blobs.files, stretch);
      } catch (error) {
        throw stretch.from ? await stretch.from.explain(error) : error;
      }
    }
  }

  private async stage(pieces: AsyncIterable<Uint8Array>): Promise<readonly Stretch[]> {
    const content = new StagedContent(this.parts);
    this.staged.push(content);
    for await (const piece of pieces) await content.append(piece);
    return content.flushed(undefined, (stretches) => stretches);
  }
}
