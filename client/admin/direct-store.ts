import type { MessageInitShape } from "@bufbuild/protobuf";
import { checksumOf } from "../../core/checksum.js";
import type { Entry } from "../../core/entry.js";
import { CairnError } from "../../core/errors.js";
import { validatePath } from "../../core/path.js";
import { diskFromWire, entryFromWire } from "../../proto/convert.js";
import type { CreateRequestSchema } from "../../proto/gen/cairn/v1/filestore_pb.js";
import type { Peers, StoreClient } from "../../rpc/peers.js";
import { piecesOf } from "../../transfer/pieces.js";
import { verifyWhole } from "../../transfer/replica-read.js";
import { resultFromWire, type WriteResult } from "../../transfer/write-result.js";

export interface StoreStats {
  id: string;
  clusterId?: string;
  leader?: string;
  problem?: string;
  files: number;
  tombstones: number;
  damaged: number;
  usedBytes: number;
  keptBytes?: number;
  freeBytes: number;
  seal: bigint;
  epoch: bigint;
  minver: bigint;
  maxver: bigint;
}

/**
 * Calls one store directly, for `cairn admin`. Nothing here retries, and only getting a fresh revision needs a leader.
 */
export class DirectStore {
  private readonly store: StoreClient;
  private readonly options: { signal: AbortSignal };

  constructor(
    private readonly peers: Peers,
    address: string,
    signal: AbortSignal,
  ) {
    this.store = peers.store(address);
    this.options = { signal };
  }

  async stats(): Promise<StoreStats> {
    const { storeId, leader, problem, files, tombstones, damaged, disk, seal, seen } = await this.store.stats(
      {},
      this.options,
    );
    return {
      id: storeId,
      clusterId: seen?.term?.clusterId,
      leader: leader || undefined,
      problem: problem || undefined,
      files: Number(files),
      tombstones: Number(tombstones),
      damaged: Number(damaged),
      ...diskFromWire(disk),
      seal,
      epoch: seen?.term?.epoch ?? 0n,
      minver: seen?.minver ?? 0n,
      maxver: seen?.maxver ?? 0n,
    };
  }

  async *list(): AsyncGenerator<Entry & { damaged: boolean }> {
    for await (const { entries } of this.store.listFilesAndTombstones({}, this.options))
      for (const { entry, damaged } of entries) yield { ...entryFromWire(entry), damaged };
  }

  async scrub(): Promise<{ files: number; bytes: number; damaged: string[] }> {
    const total = { files: 0, bytes: 0, damaged: [] as string[] };
    for await (const { files, bytes, damagedPaths } of this.store.scrub({}, this.options)) {
      total.files += Number(files);
      total.bytes += Number(bytes);
      total.damaged.push(...damagedPaths);
    }
    return total;
  }

  async entry(path: string): Promise<Entry> {
    return entryFromWire((await this.store.fetch({ path, length: 0n }, this.options)).header);
  }

  /** The content of exactly this entry. */
  read(entry: Entry): AsyncIterable<Uint8Array> {
    const { path, revision } = entry;
    if (entry.tombstone)
      throw new CairnError("not_found", `The store holds a tombstone there, of revision ${revision}.`);
    const messages = this.store.read({ path, revision }, this.options);
    async function* pieces(): AsyncGenerator<Uint8Array> {
      for await (const { part } of messages) if (part.case === "data") yield part.value;
    }
    return verifyWhole(entry, pieces());
  }

  async create(path: string, data: AsyncIterable<Uint8Array>, revision?: bigint, chain: string[] = []): Promise<Entry> {
    validatePath(path);
    const version = revision ?? (await this.freshRevision(path));
    async function* requests(): AsyncGenerator<MessageInitShape<typeof CreateRequestSchema>> {
      yield { part: { case: "header", value: { path, version, chain } } };
      let size = 0;
      let checksum = 0;
      for await (const chunk of data) {
        size += chunk.length;
        checksum = checksumOf(chunk, checksum);
        for (const value of piecesOf(chunk)) yield { part: { case: "data", value } };
      }
      yield { part: { case: "commit", value: { size: BigInt(size), checksum } } };
    }
    checkStored(resultFromWire((await this.store.create(requests(), this.options)).result));
    return this.entry(path);
  }

  async delete(path: string, revision?: bigint): Promise<Entry> {
    validatePath(path);
    const version = revision ?? (await this.freshRevision(path));
    checkStored(resultFromWire((await this.store.delete({ path, version }, this.options)).result));
    return this.entry(path);
  }

  async copy(path: string, source: string): Promise<Entry> {
    return entryFromWire((await this.store.copyFile({ path, sources: [source] }, this.options)).entry);
  }

  /** Raises the entry as far towards `version` as the store allows. */
  async bump(path: string, version: bigint, revision?: bigint): Promise<Entry> {
    const entries = [{ path, revision: revision ?? (await this.entry(path)).revision }];
    await this.store.bumpVersion({ version, entries }, this.options);
    return this.entry(path);
  }

  private async freshRevision(path: string): Promise<bigint> {
    const { leader } = await this.stats();
    if (leader === undefined)
      throw new CairnError("invalid", "The store has no leader to hand out a revision; name one with --revision.");
    return (await this.peers.nameserver(leader).doCreate({ path }, this.options)).version;
  }
}

function checkStored({ holders, refusal }: WriteResult): void {
  if (holders.length === 0 && refusal) throw refusal;
}
