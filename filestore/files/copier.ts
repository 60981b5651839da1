import { ignore } from "../../core/async.js";
import { release } from "../../core/buffers.js";
import { type Entry, isNewer, validateEntry } from "../../core/entry.js";
import { CairnError, hasReason, quote } from "../../core/errors.js";
import { fileOf, validateKey } from "../../core/hidden.js";
import type { Cancel, Runtime } from "../../core/runtime.js";
import { entryFromWire } from "../../proto/convert.js";
import type { CopyFileRequest } from "../../proto/gen/cairn/v1/filestore_pb.js";
import type { Peers } from "../../rpc/peers.js";
import { readFromReplicas } from "../../transfer/replica-read.js";
import type { StagedContent } from "../blobs/staged-content.js";
import type { EntryIndex } from "../index/entry-index.js";
import type { BlobSlice } from "../index/rows.js";
import { minverOf } from "../index/state.js";
import type { Fencing } from "../membership/fencing.js";
import { checkOutcome, type LocalStore } from "./local-store.js";
import { validateChain } from "./open-uploads.js";
import { planSharing, relativesOf } from "./sharing.js";

/** How long a copy that met a seal keeps its bytes for the leader's next order. */
const PARK_MS = 30_000;

type Holding = Pick<StagedContent, "release">;

interface Download {
  /** Flushed and checked. They stay in place until `held` is released. */
  readonly slices: Promise<readonly BlobSlice[]>;
  readonly held: Holding[];
  /** When it began, the store had another revision whose bytes it could share. */
  readonly hadRelatives: boolean;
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
  /** By the path of the file. */
  private readonly turns = new Map<string, { key: string; ended: Promise<unknown> }>();

  constructor(
    private readonly parts: CopierParts,
    private readonly signal: AbortSignal,
  ) {}

  /** Resolves, once the leader has heard of it, to what the store holds for the path. */
  async copy({ term, path, sources, entry: ordered, ticket }: CopyFileRequest): Promise<Entry | undefined> {
    const { index, fencing } = this.parts;
    validateKey(path);
    validateChain(sources);
    const entry = ordered ? entryFromWire(ordered) : await this.entryAt(sources[0], path);
    validateEntry(entry);
    if (entry.path !== path) throw new CairnError("invalid", `The entry to copy is not that of ${quote(path)}.`);
    await fencing.admit(term, entry.version);
    // An operator has no ticket. The source's version then shows whether the entry has kept up with collection.
    const put = { entry, ticket: term ? ticket : entry.version, damaged: sources.length === 0 && entry.size > 0 };
    const land = async (slices: readonly BlobSlice[]): Promise<void> => {
      const { result, reported } = await index.commit("put", { ...put, slices });
      checkOutcome(entry, result);
      await reported;
    };
    if (entry.size === 0 || put.damaged) await land([]);
    else await this.inTurn(path, async () => this.holds(entry) || (await this.withDownload(entry, sources, land)));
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

  /** A file and its history entries are copied one at a time, so that each can share the bytes of those before it. */
  private async inTurn(key: string, work: () => Promise<unknown>): Promise<void> {
    const file = fileOf(key);
    for (let turn; (turn = this.turns.get(file)) && turn.key !== key;) await turn.ended;
    const ended = work().finally(() => this.turns.get(file) === turn && this.turns.delete(file));
    const turn = { key, ended: ended.catch(ignore) };
    this.turns.set(file, turn);
    await ended;
  }

  private async withDownload(
    entry: Entry,
    sources: string[],
    use: (slices: readonly BlobSlice[]) => Promise<void>,
  ): Promise<void> {
    const key = `${entry.revision}${entry.path}`;
    const parked = this.downloads.get(key);
    // Another revision has come while it waited, and the two would be stored whole side by side.
    if (parked?.users === 0 && !parked.hadRelatives && relativesOf(this.parts.index, entry).length > 0)
      await this.discard(key, parked);
    const download = this.downloads.get(key) ?? this.download(entry, sources);
    this.downloads.set(key, download);
    download.users++;
    download.cancelExpiry();
    let park = false;
    try {
      await use(await download.slices);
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
    const held: Holding[] = [];
    const relatives = relativesOf(this.parts.index, entry);
    const obtain = async (): Promise<readonly BlobSlice[]> => {
      // Whatever goes wrong here, fetching it whole tells whether the entry can be had.
      const shared = relatives.length > 0 && (await this.share(entry, relatives, replicas, held).catch(ignore));
      return shared || this.fetchWhole(entry, replicas, held);
    };
    return { slices: obtain(), held, hadRelatives: relatives.length > 0, users: 0, cancelExpiry: ignore };
  }

  private async share(
    entry: Entry,
    relatives: Entry[],
    replicas: string[],
    held: Holding[],
  ): Promise<BlobSlice[] | undefined> {
    const { signal } = this;
    const ranges = await planSharing(this.parts, entry, { relatives, replicas, signal });
    if (!ranges) return undefined;
    const composer = this.parts.local.composer(true, signal);
    held.push(composer);
    return composer.compose(entry, { parts: ranges }, []);
  }

  private async fetchWhole(entry: Entry, replicas: string[], held: Holding[]): Promise<readonly BlobSlice[]> {
    const { runtime, peers, local } = this.parts;
    await releaseAll(held);
    const content = local.stage();
    held.push(content);
    // To give up the only source would mean starting again from the first byte.
    const read = { entry, replicas, start: 0, end: entry.size, signal: this.signal, patient: replicas.length === 1 };
    for await (const piece of readFromReplicas(runtime.clock, peers, read)) {
      await content.append(piece);
      release(piece);
    }
    return content.flushed(entry, (slices) => slices);
  }

  private discard(key: string, download: Download): Promise<void> {
    download.cancelExpiry();
    this.downloads.delete(key);
    return releaseAll(download.held);
  }
}

async function releaseAll(held: Holding[]): Promise<void> {
  await Promise.all(held.splice(0).map((holding) => holding.release()));
}
