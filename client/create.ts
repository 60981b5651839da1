import { checksumOf } from "../core/checksum.js";
import { type Entry, NO_ATTRIBUTES } from "../core/entry.js";
import { CairnError, isConnectionFailure, quote } from "../core/errors.js";
import type { DoCreateResponse } from "../proto/gen/cairn/v1/nameserver_pb.js";
import { putAlongChain } from "../transfer/chain-put.js";
import { ChainUpload } from "../transfer/chain-upload.js";
import { failedCall, type WriteResult } from "../transfer/write-result.js";
import type { Operation } from "./operation.js";
import { type LargeSource, openSource } from "./source.js";
import type { CreateOptions, FileData } from "./types.js";
import { writeOnce } from "./write-once.js";

/** Each pass counts as progress, so without a limit an upload that always fails would never end. */
const MAX_PASSES = 5;

type Content = Pick<Entry, "size" | "checksum">;

export async function createFile(
  operation: Operation,
  path: string,
  data: FileData,
  options: CreateOptions,
): Promise<Entry> {
  const { clock } = operation.context.runtime;
  const modifiedMs = clock.wallMs();
  const entryOf = (revision: bigint, content: Content): Entry => ({
    path,
    revision,
    version: revision,
    tombstone: false,
    ...content,
    modifiedMs,
    attributes: NO_ATTRIBUTES,
  });
  const source = await openSource(data, clock, operation.signal);
  operation.progressed();
  if (source instanceof Uint8Array) return createSmall(operation, path, source, entryOf);
  const upload = new LargeUpload(operation, path, source, source.size ?? options.sizeHint ?? 0);
  try {
    return await upload.run(entryOf);
  } finally {
    source.close();
    await upload.close();
  }
}

type EntryOf = (revision: bigint, content: Content) => Entry;

function askForChain(operation: Operation, path: string, sizeBytes: number): Promise<DoCreateResponse> {
  const { suspects } = operation.context;
  return operation.askLeader((leader, options) =>
    leader.doCreate({ path, size: BigInt(sizeBytes), avoid: suspects.addresses }, options),
  );
}

function noteSuspects({ context }: Operation, chain: readonly string[], { refusal, holders }: WriteResult): void {
  if (!isConnectionFailure(refusal)) return;
  for (const address of chain) if (!holders.includes(address)) context.suspects.add(address);
}

async function createSmall(operation: Operation, path: string, bytes: Uint8Array, entryOf: EntryOf): Promise<Entry> {
  const content = { size: bytes.length, checksum: checksumOf(bytes) };
  const written = await writeOnce(operation, {
    path,
    kind: "write",
    async attempt(inDoubt) {
      const { term, version, chain } = await askForChain(operation, path, bytes.length);
      const entry = entryOf(inDoubt ?? version, content);
      const put = putAlongChain(operation.context.peers, chain, { term, entry }, bytes);
      const result = await operation.within(put, "The write").catch(failedCall);
      noteSuspects(operation, chain, result);
      return { revision: entry.revision, result };
    },
  });
  return entryOf(written, content);
}

/** The revision is taken when the last byte has been sent, so no upload is too long for collection. */
class LargeUpload {
  private stream: ChainUpload | undefined;
  private chain: readonly string[] = [];
  private content: Content = { size: 0, checksum: 0 };
  private passes = 0;

  constructor(
    private readonly operation: Operation,
    private readonly path: string,
    private readonly source: LargeSource,
    private readonly sizeHint: number,
  ) {}

  async run(entryOf: EntryOf): Promise<Entry> {
    const { operation, path } = this;
    const written = await writeOnce(operation, {
      path,
      kind: "write",
      attempt: async (inDoubt) => {
        const stream = this.stream && !this.stream.exhausted ? this.stream : await this.sendAll(inDoubt !== undefined);
        const { term, version } = await askForChain(operation, path, 0);
        const entry = entryOf(inDoubt ?? version, this.content);
        const result = await operation.within(stream.commit({ term, entry }), "The commit").catch(failedCall);
        noteSuspects(operation, this.chain, result);
        return { revision: entry.revision, result };
      },
    });
    return entryOf(written, this.content);
  }

  async close(): Promise<void> {
    this.stream?.close();
    await this.stream?.finished;
  }

  private async sendAll(mustBeSame: boolean): Promise<ChainUpload> {
    for (;;) {
      const lastFailure = this.stream?.refusal;
      const { stream, quorum } = await this.connect();
      const pieces = this.passes++ < MAX_PASSES ? this.source.open() : undefined;
      if (!pieces)
        throw new CairnError(
          "unavailable",
          `Every store that was taking ${quote(this.path)} has failed; upload it again.`,
          { cause: lastFailure },
        );
      const content = await this.send(stream, quorum, pieces);
      if (stream.exhausted) {
        await this.pauseAfterLosing(stream);
        continue;
      }
      if (mustBeSame && (content.size !== this.content.size || content.checksum !== this.content.checksum))
        throw new CairnError("invalid", "The data changed between two tries.");
      this.content = content;
      return stream;
    }
  }

  /** Takes nothing from the source until a store has answered. */
  private async connect(): Promise<{ stream: ChainUpload; quorum: number }> {
    const { operation } = this;
    const { runtime, peers } = operation.context;
    for (;;) {
      const { chain, quorum } = await askForChain(operation, this.path, this.sizeHint);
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
    };
    for await (const piece of pieces) {
      size += piece.length;
      checksum = checksumOf(piece, checksum);
      await step(stream.write(piece));
      if (stream.exhausted) break;
    }
    await step(stream.changes.until(() => stream.receivedBytes >= size));
    return { size, checksum };
  }
}
