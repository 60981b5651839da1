import { release, retain } from "../../core/buffers.js";
import { MiB } from "../../core/limits.js";

const BATCH_BYTES = 1 * MiB;
export const ITEM_OVERHEAD_BYTES = 128;

/** Gathers what is added in one turn of the event loop, or while the consumer is busy, into one message. */
export class Outbox<Item, Message> implements AsyncIterable<Message> {
  private readonly batches: { items: Item[]; chunks: Uint8Array[]; sizeBytes: number }[] = [];
  private count = 0;
  private wake: (() => void) | undefined;
  private closed: { failure?: unknown } | undefined;

  constructor(private readonly wrap: (items: Item[]) => Message) {}

  get length(): number {
    return this.count;
  }

  /** The item's `chunks` are kept until the consumer has taken it. */
  add(item: Item, itemBytes: number, chunks: readonly Uint8Array[] = []): void {
    const sizeBytes = itemBytes + ITEM_OVERHEAD_BYTES;
    let batch = this.batches.at(-1);
    if (!batch || batch.sizeBytes + sizeBytes > BATCH_BYTES)
      this.batches.push((batch = { items: [], chunks: [], sizeBytes: 0 }));
    batch.items.push(item);
    batch.sizeBytes += sizeBytes;
    for (const chunk of chunks) {
      retain(chunk);
      batch.chunks.push(chunk);
    }
    this.count++;
    this.wakeSoon();
  }

  /** The consumer gets the failure after the items that were added before it. */
  close(failure?: unknown): void {
    this.closed ??= { failure };
    this.wakeSoon();
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Message> {
    for (;;) {
      const batch = this.batches.shift();
      if (batch) {
        this.count -= batch.items.length;
        yield this.wrap(batch.items);
        batch.chunks.forEach(release);
      } else if (!this.closed) await new Promise<void>((resolve) => (this.wake = resolve));
      else if (this.closed.failure === undefined) return;
      else throw this.closed.failure as Error;
    }
  }

  private wakeSoon(): void {
    if (this.wake) setImmediate(this.wake);
    this.wake = undefined;
  }
}
