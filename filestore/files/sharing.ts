// A copy of one revision of a kept file refers to the bytes that the store has of the others.
import { ignore } from "../../core/async.js";
import type { Entry } from "../../core/entry.js";
import { fileOf, historyKey, historyRange, isHidden } from "../../core/hidden.js";
import type { Runtime } from "../../core/runtime.js";
import type { Peers } from "../../rpc/peers.js";
import type { SourceRange } from "../../transfer/commit.js";
import { digestsFrom } from "../../transfer/digests.js";
import type { StoredContent } from "../blobs/stored-content.js";
import type { EntryIndex } from "../index/entry-index.js";
import type { LocalStore } from "./local-store.js";

interface SharingParts {
  readonly runtime: Runtime;
  readonly peers: Peers;
  readonly local: LocalStore;
}

/** The sound entries here that are likeliest to have the same bytes: the history entries on either side, and the file. */
export function relativesOf({ reader, state }: EntryIndex, entry: Entry): Entry[] {
  if (state.hiddenEntries === 0 && !isHidden(entry.path)) return [];
  const path = fileOf(entry.path);
  const [after, before] = historyRange(path);
  // Just past the file's own history entry, if it is the file.
  const key = path === entry.path ? `${historyKey(entry)}0` : entry.path;
  const file = path === entry.path ? undefined : reader.get(path);
  return [reader.firstSoundBetween(key, before), reader.lastSoundBetween(after, key), file].flatMap((held) =>
    held && !held.damaged && held.entry.size > 0 ? held.entry : [],
  );
}

/**
 * The entry as ranges of its relatives, and ranges to fetch. Undefined if they have none of it. A CRC would not do for
 * the comparison: whoever can write a later revision could choose bytes that pass for those of an earlier one.
 */
export async function planSharing(
  { runtime, peers, local }: SharingParts,
  entry: Entry,
  { relatives, replicas, signal }: { relatives: readonly Entry[]; replicas: readonly string[]; signal: AbortSignal },
): Promise<SourceRange[] | undefined> {
  const opened: StoredContent[] = [];
  try {
    for (const relative of relatives) opened.push(local.open(relative));
    const query = {
      entry,
      address: replicas[0] ?? "",
      cuts: relatives.map(({ size }) => size),
      byExtent: true,
      signal,
    };
    const usable = new Set(opened);
    const ranges: SourceRange[] = [];
    for await (const { offset, length, sha256 } of digestsFrom(runtime.clock, peers, query)) {
      const source = (await findSame(usable, offset, offset + length, sha256))?.entry ?? entry;
      const last = ranges.at(-1);
      if (last?.source === source) ranges[ranges.length - 1] = { ...last, length: last.length + length };
      else ranges.push({ source, offset, length, replicas: source === entry ? replicas : [] });
    }
    return ranges.some(({ source }) => source !== entry) ? ranges : undefined;
  } finally {
    for (const content of opened) content.close();
  }
}

async function findSame(
  usable: Set<StoredContent>,
  start: number,
  end: number,
  sha256: Uint8Array,
): Promise<StoredContent | undefined> {
  for (const content of usable) {
    if (content.entry.size < end) continue;
    const own = await content.digest(start, end).catch(ignore);
    if (!own) usable.delete(content);
    else if (Buffer.compare(own, sha256) === 0) return content;
  }
  return undefined;
}
