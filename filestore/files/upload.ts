import { Mutex } from "../../core/async.js";
import { asCairnError, CairnError } from "../../core/errors.js";
import type { ChainUpload } from "../../transfer/chain-upload.js";
import { type Commit, validateCommit } from "../../transfer/commit.js";
import { mergeResults, type WriteResult } from "../../transfer/write-result.js";
import type { StagedContent } from "../blobs/staged-content.js";
import type { LocalStore } from "./local-store.js";

/**
 * This store's link in one upload's chain: it writes each piece while it forwards it. After a failure upstream,
 * two senders may feed it at once, so pieces go by offset and repeats are ignored.
 */
export class Upload {
  /** Why this store cannot take the bytes. `downstream.changes` is notified when it is set. */
  failure: CairnError | undefined;
  private readonly committing = new Mutex();
  private takenBytes = 0;
  private writtenBytes = 0;
  private committed = false;

  constructor(
    private readonly local: LocalStore,
    private readonly content: StagedContent,
    readonly downstream: ChainUpload,
  ) {}

  get size(): number {
    return this.takenBytes;
  }

  /** What this store and all after it have. `downstream.changes` is notified when it grows. */
  get receivedBytes(): number {
    return Math.min(this.writtenBytes, this.downstream.receivedBytes);
  }

  async write(offset: number, data: Uint8Array): Promise<void> {
    if (offset > this.takenBytes)
      throw new CairnError("invalid", `A piece starts at byte ${offset}, but only ${this.takenBytes} have arrived.`);
    const fresh = data.subarray(this.takenBytes - offset);
    if (fresh.length === 0) return;
    if (this.committed) throw new CairnError("invalid", "Bytes arrived after the commit.");
    this.takenBytes += fresh.length;
    await Promise.all([this.downstream.write(fresh), this.append(fresh)]);
  }

  /** Rule 6 (acknowledge): only this makes an entry. A stream that merely ends may have been cut short. */
  commit(received: Commit): Promise<WriteResult> {
    validateCommit(received);
    const commit = this.local.keeping.stamp(received);
    this.committed = true;
    return this.committing.run(async () => {
      const [here, further] = await Promise.all([
        this.local.write(commit, this.content),
        this.downstream.commit(commit),
      ]);
      return mergeResults(here, further);
    });
  }

  /** With `detach`, the stores further on keep their bytes, so that the sender can go round this one. */
  async discard(downstream: "close" | "detach"): Promise<void> {
    if (downstream === "detach") this.downstream.detach();
    await this.committing.run(() => this.downstream.close());
    await this.content.release();
  }

  private async append(bytes: Uint8Array): Promise<void> {
    try {
      await this.content.append(bytes);
      this.writtenBytes += bytes.length;
    } catch (error) {
      throw (this.failure = asCairnError(error));
    } finally {
      this.downstream.changes.notify();
    }
  }
}
