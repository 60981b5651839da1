import { type Entry, type EntryId, isNewer } from "../../core/entry.js";
import { CairnError, hasCode, hasReason, quote } from "../../core/errors.js";
import { describeKey, isHidden, validateKey } from "../../core/hidden.js";
import type { Runtime } from "../../core/runtime.js";
import type { Peers } from "../../rpc/peers.js";
import type { Commit } from "../../transfer/commit.js";
import { NOT_WRITTEN, refused, type WriteResult } from "../../transfer/write-result.js";
import { Composer } from "../blobs/composer.js";
import { type ContentParts, StagedContent } from "../blobs/staged-content.js";
import { StoredContent } from "../blobs/stored-content.js";
import type { PutOutcome } from "../index/commands.js";
import type { Outcome } from "../index/entry-index.js";
import type { BlobSlice } from "../index/rows.js";
import type { Fencing } from "../membership/fencing.js";
import type { Keeping } from "../membership/keeping.js";

/** Reads and writes this store's own entries. */
export class LocalStore {
  constructor(
    private readonly runtime: Runtime,
    private readonly address: string,
    private readonly parts: ContentParts,
    private readonly fencing: Fencing,
    private readonly peers: Peers,
    readonly keeping: Keeping,
  ) {}

  stage(expectedBytes = 0): StagedContent {
    return new StagedContent(this.parts, expectedBytes);
  }

  composer(isKept: boolean, signal?: AbortSignal): Composer {
    return new Composer(this.runtime, this.parts, this.peers, { isKept, signal });
  }

  /** A revision of 0 opens whichever is held. Close the result. */
  open({ path, revision }: EntryId): StoredContent {
    validateKey(path);
    const content = StoredContent.open(this.parts, this.runtime.log, { path, revision });
    if (content) return content;
    const what = revision === 0n || isHidden(path) ? describeKey(path) : `revision ${revision} of ${quote(path)}`;
    throw new CairnError("not_found", `The store at ${this.address} does not hold ${what}.`);
  }

  /** Commits a new file, or a tombstone if there is no content, and waits for the leader to hear of it. */
  async write(commit: Commit, content?: StagedContent): Promise<WriteResult> {
    const { term, entry } = commit;
    let committing = false;
    const land = (slices: readonly BlobSlice[]): Promise<Outcome<PutOutcome>> => {
      this.parts.space.requireWritableIndex();
      committing = true;
      const command = this.keeping.isKept(entry.path) ? "putAndKeep" : "put";
      return this.parts.index.commit(command, { entry, slices, ticket: entry.revision, epoch: term?.epoch });
    };
    try {
      await this.fencing.admit(term, entry.revision);
      const { result, reported } = await (content ? this.withContent(commit, content, land) : land([]));
      committing = false;
      if (result === "stored") content?.giveUpClaim();
      // Unless the file itself was stored, the report was only that of its history entry.
      const acknowledged = (await reported) && result === "stored";
      if (result === "superseded") return { ...NOT_WRITTEN, uncertain: true, refusal: superseded(entry) };
      checkOutcome(entry, result);
      return { ...NOT_WRITTEN, holders: [this.address], acknowledged };
    } catch (error) {
      // The write may have landed by another route. An edit then fails here, because it has replaced its own base.
      const held = this.parts.index.reader.get(entry.path)?.entry;
      const landed =
        held !== undefined && !isNewer(entry, held) && !hasCode(error, "invalid") && !hasReason(error, "sealed");
      return { ...refused(error, this.address), uncertain: landed || (committing && !hasCode(error, "no_space")) };
    }
  }

  private withContent<T>(
    { entry, composition }: Commit,
    content: StagedContent,
    land: (slices: readonly BlobSlice[]) => Promise<T>,
  ): Promise<T> {
    if (!composition) return content.flushed(entry, land);
    return content.flushed({ path: entry.path, ...composition.sent }, async (sent) => {
      const composer = this.composer(this.keeping.isKept(entry.path));
      try {
        return await land(await composer.compose(entry, composition, sent));
      } finally {
        await composer.release();
      }
    });
  }
}

export function checkOutcome({ path, revision }: Entry, outcome: PutOutcome): void {
  if (outcome === "sealed") {
    const message = `Collection has passed revision ${revision} of ${quote(path)}; get a fresh one from the leader.`;
    throw new CairnError("unavailable", message, { reason: "sealed" });
  }
  if (outcome === "conflict")
    throw new CairnError(
      "invalid",
      `Revision ${revision} of ${quote(path)} exists with other content; use a fresh one.`,
    );
}

function superseded({ path, revision }: Entry): CairnError {
  return new CairnError(
    "condition_failed",
    `The store holds a revision of ${quote(path)} that is newer than ${revision}.`,
  );
}
