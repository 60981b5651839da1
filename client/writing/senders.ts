import { checksumOf } from "../../core/checksum.js";
import { CairnError, isConnectionFailure, quote } from "../../core/errors.js";
import type { DoCreateResponse } from "../../proto/gen/cairn/v1/nameserver_pb.js";
import { putAlongChain } from "../../transfer/chain-put.js";
import { ChainUpload } from "../../transfer/chain-upload.js";
import type { Commit, Content } from "../../transfer/commit.js";
import { failedCall, type WriteResult } from "../../transfer/write-result.js";
import type { Operation } from "../connection/operation.js";
import type { LargeSource } from "./source.js";

/**
 * How often the data may be sent from its start. Sending counts as progress, so the timeout would never end an upload
 * that always fails.
 */
const MAX_PASSES = 5;

export type AskForChain = (sizeBytes: number) => Promise<DoCreateResponse>;

/** Gets a write's bytes to the stores, and then any number of commits for them. */
export interface Sender {
  /** The room that the stores still need when the commit comes. */
  readonly pendingBytes: number;
  /**
   * Called before each commit. Uploads the bytes if they are not on the stores yet, and gives their size and checksum.
   */
  prepare(askForChain: AskForChain): Promise<Content>;
  /** `chain` is the leader's latest choice, for a sender that has not used one yet. */
  commit(commit: Commit, chain: readonly string[]): Promise<WriteResult>;
  close(): Promise<void>;
}

async function awaitResult(
  operation: Operation,
  chain: readonly string[],
  call: Promise<WriteResult>,
): Promise<WriteResult> {
  const result = await operation.within(call, "The write").catch(failedCall);
  if (isConnectionFailure(result.refusal))
    for (const address of chain) if (!result.holders.includes(address)) operation.context.suspects.add(address);
  return result;
}

/** The sender for a small file, whose bytes are sent along with each commit. */
export function smallSender(operation: Operation, bytes: Uint8Array): Sender {
  const content = { size: bytes.length, checksum: checksumOf(bytes) };
  return {
    pendingBytes: bytes.length,
    prepare: () => Promise.resolve(content),
    commit: (commit, chain) =>
      awaitResult(operation, chain, putAlongChain(operation.context.peers, chain, commit, bytes)),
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
  private passes = 0;

  constructor(
    private readonly operation: Operation,
    private readonly source: LargeSource,
    private readonly options: UploadOptions,
  ) {}

  async prepare(askForChain: AskForChain): Promise<Content> {
    while (!this.content || this.stream?.exhausted) {
      const cause = this.stream?.refusal;
      const { stream, quorum } = await this.connect(askForChain);
      const pieces = this.passes++ < MAX_PASSES ? this.source.open() : undefined;
      if (!pieces)
        throw new CairnError(
          "unavailable",
          `Every store that was taking ${quote(this.options.path)} has failed; upload it again.`,
          { cause },
        );
      this.content = await this.send(stream, quorum, pieces);
      if (stream.exhausted) await this.pauseAfterLosing(stream);
    }
    return this.content;
  }

  commit(commit: Commit): Promise<WriteResult> {
    if (!this.stream) throw new Error("An upload must be prepared before it is committed.");
    return awaitResult(this.operation, this.chain, this.stream.commit(commit));
  }

  async close(): Promise<void> {
    this.source.close();
    this.stream?.close();
    await this.stream?.finished;
  }

  /** Takes nothing from the source until a store has answered. */
  private async connect(askForChain: AskForChain): Promise<{ stream: ChainUpload; quorum: number }> {
    const { operation } = this;
    const { runtime, peers } = operation.context;
    for (;;) {
      const { chain, quorum } = await askForChain(this.options.sizeHint);
      this.chain = chain;
      const stream = (this.stream = new ChainUpload(runtime.clock, peers, runtime.randomId(), chain));
      await operation.within(stream.opened(), "The upload");
      if (!stream.exhausted) return { stream, quorum };
      await this.pauseAfterLosing(stream);
    }
  }

  private pauseAfterLosing({ refusal }: ChainUpload): Promise<void> {
    for (const address of this.chain) this.operation.context.suspects.add(address);
    return this.operation.pauseAfter(refusal);
  }

  private async send(
    stream: ChainUpload,
    quorum: number,
    pieces: AsyncIterable<Uint8Array> | Iterable<Uint8Array>,
  ): Promise<Content> {
    const { operation } = this;
    let size = 0;
    let checksum = 0;
    const step = async (work: Promise<unknown>): Promise<void> => {
      operation.progressed();
      await operation.within(work, "The upload");
      // Committed on too few stores, with no room for more copies, it would replace a good file and never settle.
      if (stream.stores < quorum && stream.refusal?.code === "no_space") throw stream.refusal;
      if (!stream.exhausted) this.options.onProgress?.(stream.receivedBytes);
    };
    for await (const piece of pieces) {
      size += piece.length;
      checksum = checksumOf(piece, checksum);
      await step(stream.write(piece));
      this.source.done(piece);
      if (stream.exhausted) break;
    }
    await step(stream.changes.until(() => stream.receivedBytes >= size));
    return { size, checksum };
  }
}
