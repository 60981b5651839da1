import type { MessageInitShape } from "@bufbuild/protobuf";
import { Channel, Notifier, onAbort, scope } from "../core/async.js";
import { release, retain } from "../core/buffers.js";
import { asCairnError, CairnError } from "../core/errors.js";
import { MiB } from "../core/limits.js";
import type { Clock } from "../core/runtime.js";
import { failureFromWire } from "../proto/convert.js";
import type { UploadProgress, UploadRequestSchema } from "../proto/gen/cairn/v1/filestore_pb.js";
import type { Peers } from "../rpc/peers.js";
import { type Commit, commitToWire } from "./commit.js";
import { mergeResults, NOT_WRITTEN, refused, resultFromWire, type WriteResult } from "./write-result.js";

const WINDOW_BYTES = 8 * MiB;
const CLOSE_WAIT_MS = 1000;

type UploadRequestInit = MessageInitShape<typeof UploadRequestSchema>;

interface Piece {
  readonly offset: number;
  readonly data: Uint8Array;
}

/**
 * Streams bytes to the first live store of a chain. The client and every store but the last each run one.
 * It keeps whatever has not reached the end of the chain, so when its store fails it can resume on the next,
 * which already has everything before that.
 */
export class ChainUpload {
  /** Notified whenever there is news from the chain. */
  readonly changes: Notifier;
  /** Settles when no stream is open any more. */
  readonly finished: Promise<void>;
  private readonly lifetime: AbortController;
  private readonly window: Piece[] = [];
  private sentBytes = 0;
  private confirmedBytes = 0;
  private requests: Channel<UploadRequestInit> | undefined;
  private closing = false;
  private ended = false;
  private pendingCommit: Commit | undefined;
  private answer: WriteResult | undefined;
  private liveStores: number;
  /** The store that is being streamed to, and those after it. */
  private ahead: readonly string[];
  private skipped = NOT_WRITTEN;
  private skippedFurther = NOT_WRITTEN;

  constructor(
    private readonly clock: Clock,
    private readonly peers: Peers,
    private readonly uploadId: string,
    chain: readonly string[],
    /** The room that each store is to set aside. */
    private readonly sizeBytes = 0,
    /** Whether the bytes could not be sent again. The last store that has them is then waited for, even if it is silent. */
    private readonly isOnlyTry: () => boolean = () => false,
  ) {
    this.changes = new Notifier(clock);
    this.lifetime = scope();
    this.liveStores = chain.length;
    this.ahead = chain;
    this.finished = this.run(chain);
  }

  /** What every store from here on has received. */
  get receivedBytes(): number {
    return this.ended ? this.sentBytes : this.confirmedBytes;
  }

  /** How many stores are still in the chain, as of `receivedBytes`. */
  get stores(): number {
    return this.ended ? 0 : this.liveStores;
  }

  /** Why a store has left the chain, if one has. */
  get refusal(): CairnError | undefined {
    return mergeResults(this.skipped, this.skippedFurther).refusal;
  }

  /** The stores that have left the chain for lack of room. */
  get full(): string[] {
    return [...this.skipped.full, ...this.skippedFurther.full];
  }

  /** The stores that are known to be in the chain still. Of those that leave it further on, only the full are named. */
  get remaining(): readonly string[] {
    const { full } = this;
    const candidates = this.ahead.filter((address) => !full.includes(address));
    return candidates.length > this.liveStores ? candidates.slice(0, 1) : candidates;
  }

  /** No store of the chain is left. Writes are then discarded. */
  get exhausted(): boolean {
    return this.ended;
  }

  /** Resolves once a store has answered, or none is left. */
  async opened(): Promise<void> {
    await this.changes.until(() => this.requests !== undefined || this.ended);
  }

  /** Takes the bytes at once, and resolves when there is room for more. They must not be changed afterwards. */
  async write(data: Uint8Array): Promise<void> {
    const piece = { offset: this.sentBytes, data };
    this.sentBytes += data.length;
    if (this.ended) return this.changes.notify();
    retain(data);
    this.window.push(piece);
    this.requests?.push(pieceRequest(piece));
    await this.changes.until(() => this.sentBytes - this.receivedBytes < WINDOW_BYTES);
  }

  /** One at a time. It may be repeated, with the same revision or another. */
  async commit(commit: Commit): Promise<WriteResult> {
    this.answer = undefined;
    this.pendingCommit = commit;
    this.requests?.push(commitRequest(commit));
    await this.changes.until(() => this.answer !== undefined || this.ended);
    this.pendingCommit = undefined;
    return mergeResults(this.skipped, this.answer ?? NOT_WRITTEN);
  }

  /** Tells the stores that they can let go of the bytes. */
  close(): void {
    const { requests, lifetime } = this;
    if (!requests) return lifetime.abort(CLOSED);
    this.closing = true;
    requests.push({ part: { case: "close", value: true } });
    requests.end();
    const cancel = this.clock.after(CLOSE_WAIT_MS, () => lifetime.abort(CLOSED));
    onAbort(lifetime.signal, cancel);
  }

  /** Disconnects without sending `close`, so that the stores keep the bytes for a sender that resumes. */
  detach(): void {
    this.lifetime.abort(CLOSED);
  }

  private async run(chain: readonly string[]): Promise<void> {
    for (const [position, address] of chain.entries()) {
      if (this.closing || this.lifetime.signal.aborted) break;
      const failure = await this.streamTo(address, chain.slice(position + 1)).then(() => CLOSED, asCairnError);
      const uncertain = this.requests !== undefined && this.pendingCommit !== undefined;
      this.skipped = mergeResults(this.skipped, { ...refused(failure, address), uncertain });
      this.requests = undefined;
    }
    this.ended = true;
    this.window.length = 0;
    this.lifetime.abort(CLOSED);
    this.changes.notify();
  }

  private async streamTo(address: string, chain: string[]): Promise<void> {
    this.ahead = [address, ...chain];
    const requests = new Channel<UploadRequestInit>();
    requests.push({ part: { case: "open", value: { uploadId: this.uploadId, chain, size: BigInt(this.sizeBytes) } } });
    const isPatient = (): boolean => (chain.length === 0 || this.liveStores === 1) && this.isOnlyTry();
    const { signal } = this.lifetime;
    const responses = this.peers.store(address).upload(this.stillNeeded(requests), { signal, isPatient });
    try {
      for await (const { part } of responses) {
        if (part.case === "resumeOffset") this.resume(requests, address, Number(part.value));
        else if (part.case === "progress") this.confirm(part.value);
        else if (part.case === "result") this.answer = resultFromWire(part.value);
        this.changes.notify();
      }
    } finally {
      requests.end();
    }
  }

  /**
   * Drops queued pieces that are already confirmed, since their memory has been released. That happens when an earlier
   * sender is still streaming to the same store.
   */
  private async *stillNeeded(requests: Channel<UploadRequestInit>): AsyncGenerator<UploadRequestInit> {
    for await (const request of requests) {
      const piece = request.part?.case === "piece" ? request.part.value : undefined;
      if (!piece || Number(piece.offset) + (piece.data?.length ?? 0) > this.confirmedBytes) yield request;
    }
  }

  private resume(requests: Channel<UploadRequestInit>, address: string, offset: number): void {
    if (offset < this.confirmedBytes)
      throw new CairnError("unavailable", `The store at ${address} has fallen too far behind to rejoin the upload.`);
    this.requests = requests;
    for (const piece of this.window) if (piece.offset + piece.data.length > offset) requests.push(pieceRequest(piece));
    if (this.pendingCommit) requests.push(commitRequest(this.pendingCommit));
  }

  private confirm({ receivedBytes, stores, refusal, full }: UploadProgress): void {
    this.liveStores = stores;
    if (refusal) this.skippedFurther = { ...NOT_WRITTEN, refusal: failureFromWire(refusal), full };
    this.confirmedBytes = Math.max(this.confirmedBytes, Math.min(Number(receivedBytes), this.sentBytes));
    while (this.window[0] && this.window[0].offset + this.window[0].data.length <= this.confirmedBytes)
      release((this.window.shift() as Piece).data);
  }
}

const CLOSED = new CairnError("unavailable", "The upload was closed before it was committed.");

function pieceRequest({ offset, data }: Piece): UploadRequestInit {
  return { part: { case: "piece", value: { offset: BigInt(offset), data } } };
}

function commitRequest(commit: Commit): UploadRequestInit {
  return { part: { case: "commit", value: commitToWire(commit) } };
}
