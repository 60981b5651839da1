import { Notifier, sleep } from "../../core/async.js";
import { messageOf } from "../../core/errors.js";
import type { Runtime } from "../../core/runtime.js";
import type { EntryIndex } from "../index/entry-index.js";
import { type BlobFiles, fileIdAfter } from "./files.js";

const REAP_BATCH = 256;
/** Every read and write wakes the reaper, and nearly always for nothing. */
const REAP_REST_MS = 20;
const REAP_RETRY_MS = 1000;

/**
 * Names blobs and removes the files of those that no entry refers to and nobody has pinned. That one rule clears up
 * after deletes, abandoned uploads and crashes alike.
 */
export class BlobStore {
  private lastId: number;
  private readonly pins = new Map<number, number>();
  private readonly changes: Notifier;
  private mayHaveGarbage = true;

  constructor(
    private readonly runtime: Runtime,
    private readonly index: EntryIndex,
    readonly files: BlobFiles,
  ) {
    this.lastId = index.reader.lastBlobId();
    this.changes = new Notifier(runtime.clock);
  }

  newId(): number {
    return ++this.lastId;
  }

  newFileId(): number {
    return (this.lastId = fileIdAfter(this.lastId));
  }

  /** Keeps a blob's file and row, with or without references, until it is unpinned. */
  pin(id: number): void {
    this.pins.set(id, (this.pins.get(id) ?? 0) + 1);
  }

  unpin(id: number): void {
    const count = (this.pins.get(id) ?? 0) - 1;
    if (count > 0) return void this.pins.set(id, count);
    this.pins.delete(id);
    this.wakeReaper();
  }

  async reapUntil(signal: AbortSignal): Promise<never> {
    for (let failing = false; ;) {
      await this.changes.until(() => this.mayHaveGarbage, { signal });
      this.mayHaveGarbage = false;
      try {
        await this.reap();
        failing = false;
      } catch (error) {
        signal.throwIfAborted();
        if (!failing) this.runtime.log.warn({ cause: messageOf(error) }, "could not remove unused blobs; trying again");
        failing = true;
        this.mayHaveGarbage = true;
      }
      await sleep(this.runtime.clock, failing ? REAP_RETRY_MS : REAP_REST_MS, signal);
    }
  }

  wakeReaper(): void {
    this.mayHaveGarbage = true;
    this.changes.notify();
  }

  private async reap(): Promise<void> {
    for (let after: number | undefined = 0; after !== undefined;) {
      const unreferenced = this.index.reader.unreferencedBlobs(after, REAP_BATCH);
      after = unreferenced.at(-1);
      const ids = unreferenced.filter((id) => !this.pins.has(id));
      if (ids.length === 0) continue;
      await this.files.remove(ids);
      await this.index.commit("forgetBlobs", ids);
    }
  }
}
