import { checksumOf } from "../../core/checksum.js";
import { CairnError, hasCode, isConnectionFailure, quote } from "../../core/errors.js";
import { MiB } from "../../core/limits.js";
import type { DoCreateResponse } from "../../proto/gen/cairn/v1/nameserver_pb.js";
import { putAlongChain } from "../../transfer/chain-put.js";
import { ChainUpload } from "../../transfer/chain-upload.js";
import type { Commit, Content } from "../../transfer/commit.js";
import { failedCall, type WriteResult } from "../../transfer/write-result.js";
import type { Operation } from "../connection/operation.js";
import type { FullStores } from "./full-stores.js";
import type { LargeSource } from "./source.js";

/**
 * How often the data may be sent from its start. Sending counts as progress, so the timeout would never end an upload
 * that always fails.
 */
const MAX_PASSES = 5;
/** The slowest that a store is expected to fetch what it does not hold. */
const FETCHED_BYTES_PER_MS = (20 * MiB) / 1000;
/** How often an upload that is left with too few stores makes sure that others still have room for it. */
const ROOM_CHECK_BYTES = 64 * MiB;

export interface Placing {
  readonly full: FullStores;
  /** The chain leaves out the stores in `full`. Those in `staged` have the bytes already. */
  readonly askForChain: (sizeBytes: number, staged?: readonly string[]) => Promise<DoCreateResponse>;
}

interface Committed {
  readonly chain: readonly string[];
  readonly result: WriteResult;
}

/** Gets a write's bytes to the stores, and then any number of commits for them. */
export interface Sender {
  /** The room that the stores still need when the commit comes. */
  readonly pendingBytes: number;
  /** The stores that were sent the bytes ahead of the commit. */
  readonly staged?: readonly string[];
  /**
   * Called before each commit. Uploads the bytes if they are not on the stores yet, and gives their size and checksum.
   */
  prepare(placing: Placing): Promise<Content>;
  /** `chain` is the leader's latest choice, for a sender that has not used one yet. */
  commit(commit: Commit, chain: readonly string[]): Promise<Committed>;
  close(): Promise<void>;
}

async function awaitResult(
  operation: Operation,
  { entry, composition }: Commit,
  chain: readonly string[],
  call: Promise<WriteResult>,
): Promise<Committed> {
  let fetchedBytes = 0;
  for (const part of composition?.parts ?? [])
    if (part !== "sent" && chain.some((store) => !part.replicas.includes(store))) fetchedBytes += part.length;
  operation.allowFor(fetchedBytes / FETCHED_BYTES_PER_MS);
  const result = await operation.within(call, "The write").catch(failedCall);
  if (isConnectionFailure(result.refusal))
    for (const address of chain) if (!result.holders.includes(address)) operation.context.suspects.add(address);
  // The leader has it copied to stores with room before it confirms the write.
  if (result.holders.length > 0 && result.full.length > 0)
    operation.allowFor((fetchedBytes + entry.size) / FETCHED_BYTES_PER_MS);
  return { chain, result };
}

/** The sender for a small file, whose bytes are sent along with each commit. */
export function smallSender(operation: Operation, bytes: Uint8Array): Sender {
  const content = { size: bytes.length, checksum: checksumOf(bytes) };
  return {
    pendingBytes: bytes.length,
    prepare: () => Promise.resolve(content),
    commit: (commit, chain) =>
      awaitResult(operation, commit, chain, putAlongChain(operation.context.peers, chain, commit, bytes)),
    close: () => Promise.resolve(),
  };
}

export interface UploadOptions {
  readonly path: string;
  readonly sizeHint: number;
  readonly onProgress?: (sentBytes: number) => void;
}

/**
 * The sender for a large file. It streams the bytes before the write takes its revision, so that collection cannot
 * overtake a slow upload.
 */
export class UploadSender implements Sender {
  readonly pendingBytes = 0;
  private stream: ChainUpload | undefined;
  private chain: readonly string[] = [];
  private content: Content | undefined;
  private expectedBytes: number;
  private lostPasses = 0;
  /** No store had room to commit it, so it must be sent to others. */
  private foundNoRoom = false;

  constructor(
    private readonly operation: Operation,
    private readonly source: LargeSource,
    private readonly options: UploadOptions,
  ) {
    this.expectedBytes = options.sizeHint;
  }

  get staged(): readonly string[] {
    return this.stream?.remaining ?? [];
  }

  async prepare(placing: Placing): Promise<Content> {
    for (;;) {
      if (this.content && !this.stream?.exhausted && !this.foundNoRoom) return this.content;
      if (this.stream) await this.abandon(this.stream);
      const { stream, quorum } = await this.connect(placing);
      this.content = await this.send(stream, quorum, placing);
      if (!this.content || stream.exhausted) await this.afterLosing(stream, placing);
    }
  }

  async commit(commit: Commit): Promise<Committed> {
    if (!this.stream) throw new Error("An upload must be prepared before it is committed.");
    const committed = await awaitResult(this.operation, commit, this.chain, this.stream.commit(commit));
    const { holders, refusal } = committed.result;
    this.foundNoRoom = holders.length === 0 && hasCode(refusal, "no_space") && this.source.repeatable;
    return committed;
  }

  async close(): Promise<void> {
    this.source.close();
    this.stream?.close();
    await this.stream?.finished;
  }

  /** Frees the stores of an earlier pass. Throws if there can be no further one. */
  private async abandon(stream: ChainUpload): Promise<void> {
    const cause = stream.refusal;
    const forRoom = this.foundNoRoom || hasCode(cause, "no_space");
    if (hasCode(cause, "no_space") && !this.source.repeatable) throw cause;
    // Passes that end for lack of room need no limit, since each rules out a store.
    if (!this.source.repeatable || (!forRoom && ++this.lostPasses >= MAX_PASSES))
      throw new CairnError(
        "unavailable",
        `Every store that was taking ${quote(this.options.path)} has failed; upload it again.`,
        { cause },
      );
    this.foundNoRoom = false;
    stream.close();
    await stream.finished;
  }

  /** Takes nothing from the source until a store has answered. */
  private async connect(placing: Placing): Promise<{ stream: ChainUpload; quorum: number }> {
    const { operation, expectedBytes } = this;
    const { runtime, peers } = operation.context;
    for (;;) {
      const { chain, quorum } = await placing.full.orAgain(() => placing.askForChain(expectedBytes));
      this.chain = chain;
      const isOnlyTry = (): boolean => !this.source.repeatable;
      const stream = new ChainUpload(runtime.clock, peers, runtime.randomId(), chain, expectedBytes, isOnlyTry);
      this.stream = stream;
      await operation.within(stream.opened(), "The upload");
      if (!stream.exhausted) return { stream, quorum };
      await this.afterLosing(stream, placing);
    }
  }

  /** Throws unless another chain is worth trying. */
  private async afterLosing(stream: ChainUpload, { full }: Placing): Promise<void> {
    if (full.note(stream, this.chain)) return;
    for (const address of this.chain) this.operation.context.suspects.add(address);
    await this.operation.pauseAfter(stream.refusal);
  }

  /** Undefined if the pass was given up. */
  private async send(stream: ChainUpload, quorum: number, placing: Placing): Promise<Content | undefined> {
    const { operation, source } = this;
    let size = 0;
    let checksum = 0;
    let begun = false;
    let checkedBytes = -Infinity;
    const step = async (work: Promise<unknown>, last: boolean): Promise<boolean> => {
      operation.progressed();
      await operation.within(work, "The upload");
      const shortOfRoom = stream.stores < quorum && (stream.full.length > 0 || hasCode(stream.refusal, "no_space"));
      if (stream.exhausted || (shortOfRoom && source.repeatable)) {
        if (begun) this.expectedBytes = Math.max(this.expectedBytes, size);
        return false;
      }
      // The first confirmed byte shows that every store which is left has taken the upload on.
      begun ||= stream.receivedBytes > 0;
      if (begun) source.forgetStart();
      // The stores that are left may also be in too few zones, which only the leader knows.
      if ((shortOfRoom || stream.full.length > 0) && (last || size >= checkedBytes + ROOM_CHECK_BYTES)) {
        // It can finish on too few stores, and the leader then has it copied. With no room for that, it would replace
        // a good file and never settle, so it fails here.
        placing.full.note(stream, this.chain);
        await placing.askForChain((checkedBytes = size), this.staged);
      }
      this.options.onProgress?.(stream.receivedBytes);
      return true;
    };
    for await (const piece of source.open()) {
      size += piece.length;
      checksum = checksumOf(piece, checksum);
      const goesOn = await step(stream.write(piece), false);
      source.done(piece);
      if (!goesOn) return undefined;
    }
    const allReceived = stream.changes.until(() => stream.receivedBytes >= size);
    return (await step(allReceived, true)) ? { size, checksum } : undefined;
  }
}
