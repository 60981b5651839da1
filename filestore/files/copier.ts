import { ignore } from "../../core/async.js";
import { release } from "../../core/buffers.js";
import { type Entry, isNewer, validateEntry } from "../../core/entry.js";
import { CairnError, hasReason, quote } from "../../core/errors.js";
import { validatePath } from "../../core/path.js";
import type { Cancel, Runtime } from "../../core/runtime.js";
import { entryFromWire } from "../../proto/convert.js";
import type { CopyFileRequest } from "../../proto/gen/cairn/v1/filestore_pb.js";
import type { Peers } from "../../rpc/peers.js";
import { readFromReplicas } from "../../transfer/replica-read.js";
import type { StagedContent } from "../blobs/staged-content.js";
import type { PutOutcome } from "../index/commands.js";
import type { EntryIndex, Outcome } from "../index/entry-index.js";
import type { BlobSlice } from "../index/rows.js";
import { minverOf } from "../index/state.js";
import type { Fencing } from "../membership/fencing.js";
import { checkOutcome, type LocalStore } from "./local-store.js";
import { validateChain } from "./open-uploads.js";

/** How long a copy that met a seal keeps its bytes for the leader's next order. */
const PARK_MS = 30_000;

interface Download {
  readonly content: StagedContent;
  readonly complete: Promise<void>;
  users: number;
  cancelExpiry: Cancel;
}

export interface CopierParts {
  readonly runtime: Runtime;
  readonly peers: Peers;
  readonly index: EntryIndex;
  readonly local: LocalStore;
  readonly fencing: Fencing;
}

/** Serves CopyFile. Orders for the same revision share one download, so a long copy outlasts rounds of collection. */
export class Copier {
  private readonly downloads = new Map<string, Download>();

  constructor(
    private readonly parts: CopierParts,
    private readonly signal: AbortSignal,
  ) {}

  /** Resolves, once the leader has heard of it, to what the store holds for the path. */
  async copy({ term, path, sources, entry: ordered, ticket }: CopyFileRequest): Promise<Entry | undefined> {
    const { index, fencing } = this.parts;
    validatePath(path);
    validateChain(sources);
    const entry = ordered ? entryFromWire(ordered) : await this.entryAt(sources[0], path);
    validateEntry(entry);
    if (entry.path !== path) throw new CairnError("invalid", `The entry to copy is not that of ${quote(path)}.`);
    await fencing.admit(term, entry.version);
    // An operator has no ticket. The source's version then shows whether the entry has kept up with collection.
    const put = { entry, ticket: term ? ticket : entry.version, damaged: sources.length === 0 && entry.size > 0 };
    const commit = (slices: readonly BlobSlice[]): Promise<Outcome<PutOutcome>> =>
      index.commit("put", { ...put, slices });
    const land = async (content?: StagedContent): Promise<void> => {
      const { result, reported } = await (content ? content.flushed(entry, commit) : commit([]));
      checkOutcome(entry, result);
      await reported;
    };
    if (entry.size === 0 || put.damaged) await land();
    else if (!this.holds(entry)) await this.withDownload(entry, sources, land);
    return index.reader.get(path)?.entry;
  }

  async close(): Promise<void> {
    await Promise.all([...this.downloads].map(([key, download]) => this.discard(key, download)));
  }

  private async entryAt(source: string | undefined, path: string): Promise<Entry> {
    if (source === undefined) throw new CairnError("invalid", "CopyFile needs a store to copy from.");
    const { header } = await this.parts.peers.store(source).fetch({ path, length: 0n }, { signal: this.signal });
    return entryFromWire(header);
  }

  private holds(entry: Entry): boolean {
    const { index } = this.parts;
    const held = index.reader.get(entry.path);
    if (!held || held.entry.version < minverOf(index.state)) return false;
    return isNewer(held.entry, entry) || (held.entry.revision === entry.revision && !held.damaged);
  }

  private async withDownload(
    entry: Entry,
    sources: string[],
    use: (content: StagedContent) => Promise<void>,
  ): Promise<void> {
    const key = `${entry.revision}${entry.path}`;
    const download = this.downloads.get(key) ?? this.download(entry, sources);
    this.downloads.set(key, download);
    download.users++;
    download.cancelExpiry();
    let park = false;
    try {
      await download.complete;
      await use(download.content);
    } catch (error) {
      park = hasReason(error, "sealed") && !this.signal.aborted;
      throw error;
    } finally {
      if (--download.users === 0) {
        if (park)
          download.cancelExpiry = this.parts.runtime.clock.after(PARK_MS, () => void this.discard(key, download));
        else await this.discard(key, download);
      }
    }
  }

  private download(entry: Entry, replicas: string[]): Download {
    const { runtime, peers, local } = this.parts;
    const content = local.stage();
    const fill = async (): Promise<void> => {
      // To give up the only source would mean starting again from the first byte.
      const read = { entry, replicas, start: 0, end: entry.size, signal: this.signal, patient: replicas.length === 1 };
      for await (const piece of readFromReplicas(runtime.clock, peers, read)) {
        await content.append(piece);
        release(piece);
      }
    };
    return { content, complete: fill(), users: 0, cancelExpiry: ignore };
  }

  private discard(key: string, download: Download): Promise<void> {
    download.cancelExpiry();
    this.downloads.delete(key);
    return download.content.release();
  }
}
