import { parseAddress } from "../../core/address.js";
import { abortable, ignore, scope } from "../../core/async.js";
import { CairnError } from "../../core/errors.js";
import { MAX_REPLICAS } from "../../core/limits.js";
import type { Cancel, Runtime } from "../../core/runtime.js";
import type { Peers } from "../../rpc/peers.js";
import { ChainUpload } from "../../transfer/chain-upload.js";
import type { LocalStore } from "./local-store.js";
import { Upload } from "./upload.js";

export interface UploadLimits {
  readonly maxUploads: number;
  /** How long a connected sender may send nothing. */
  readonly uploadIdleMs: number;
  /** How long the bytes are kept for another sender once the last one has vanished. */
  readonly uploadResumeMs: number;
}

/** A sender's hold on an upload. */
export interface Attachment {
  readonly upload: Upload;
  /** `closed`: the sender is finished. `vanished`: another may resume. `failed`: this store cannot go on. */
  leave(how: "closed" | "vanished" | "failed"): void;
}

interface Slot {
  readonly upload: Upload;
  readonly chain: readonly string[];
  senders: number;
  cancelExpiry: Cancel;
}

const MAX_ID_LENGTH = 64;

/** The uploads that are under way on this store. */
export class OpenUploads {
  private readonly slots = new Map<string, Slot>();
  private closed = false;

  constructor(
    private readonly runtime: Runtime,
    private readonly peers: Peers,
    private readonly local: LocalStore,
    private readonly limits: UploadLimits,
  ) {}

  attach(id: string, chain: readonly string[], sizeBytes = 0): Attachment {
    const slot = this.slots.get(id) ?? this.start(id, chain, sizeBytes);
    // Chains shorten at each step, so this also keeps an upload from running in a circle and waiting for itself.
    if (slot.chain.join() !== chain.join()) throw new CairnError("unavailable", "That upload has another chain here.");
    slot.senders++;
    slot.cancelExpiry();
    return {
      upload: slot.upload,
      leave: (how) => {
        slot.senders--;
        if (how === "failed") void this.discard(id, slot, "detach");
        else if (slot.senders > 0 || this.slots.get(id) !== slot) return;
        else if (how === "closed") void this.discard(id, slot, "close");
        else
          slot.cancelExpiry = this.runtime.clock.after(
            this.limits.uploadResumeMs,
            () => void this.discard(id, slot, "close"),
          );
      },
    };
  }

  /** The sender's messages, failing if it goes quiet for too long. */
  async *unlessIdle<T>(messages: AsyncIterable<T>): AsyncGenerator<T> {
    const idle = scope();
    const seconds = this.limits.uploadIdleMs / 1000;
    const giveUp = (): void =>
      idle.abort(
        new CairnError("invalid", `The upload sent nothing for ${seconds} s and was dropped; start it again.`),
      );
    const iterator = messages[Symbol.asyncIterator]();
    for (;;) {
      const cancel = this.runtime.clock.after(this.limits.uploadIdleMs, giveUp);
      const next = await abortable(iterator.next(), idle.signal).finally(cancel);
      if (next.done) return;
      yield next.value;
    }
  }

  async close(): Promise<void> {
    this.closed = true;
    await Promise.all([...this.slots].map(([id, slot]) => this.discard(id, slot, "detach")));
  }

  private start(id: string, chain: readonly string[], sizeBytes: number): Slot {
    if (id === "" || id.length > MAX_ID_LENGTH)
      throw new CairnError("invalid", `An upload's id must have 1 to ${MAX_ID_LENGTH} characters.`);
    validateChain(chain);
    if (this.closed) throw new CairnError("unavailable", "The store is stopping.");
    if (this.slots.size >= this.limits.maxUploads)
      throw new CairnError(
        "unavailable",
        `The store has its limit of ${this.limits.maxUploads} uploads under way; try again later.`,
      );
    const content = this.local.stage(sizeBytes);
    const upload = new Upload(
      this.local,
      content,
      new ChainUpload(this.runtime.clock, this.peers, id, chain, sizeBytes),
    );
    const slot = { upload, chain, senders: 0, cancelExpiry: ignore };
    this.slots.set(id, slot);
    return slot;
  }

  private async discard(id: string, slot: Slot, downstream: "close" | "detach"): Promise<void> {
    if (this.slots.get(id) !== slot) return;
    this.slots.delete(id);
    slot.cancelExpiry();
    await slot.upload.discard(downstream);
  }
}

export function validateChain(chain: readonly string[]): void {
  if (chain.length > MAX_REPLICAS) throw new CairnError("invalid", `A chain has at most ${MAX_REPLICAS} stores.`);
  chain.forEach(parseAddress);
}
