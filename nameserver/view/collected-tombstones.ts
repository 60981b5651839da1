import { type Entry, type EntryId, isNewer, maxVersion } from "../../core/entry.js";

const REMEMBERED_PATHS = 20_000;

/** The tombstones that this term has collected most recently. They tell a client in doubt what became of its write. */
export class CollectedTombstones {
  private readonly latest = new Map<string, Entry>();

  /** `knownFrom` is /minver as the term found it: every tombstone from there up has been in this leader's sight. */
  constructor(private knownFrom: bigint) {}

  add(tombstone: Entry): void {
    const known = this.latest.get(tombstone.path);
    if (known && isNewer(known, tombstone)) return;
    this.latest.set(tombstone.path, tombstone);
    if (this.latest.size <= REMEMBERED_PATHS) return;
    for (const [path, { revision }] of this.latest) {
      if (this.latest.size <= REMEMBERED_PATHS / 2) break;
      this.latest.delete(path);
      this.knownFrom = maxVersion(this.knownFrom, revision + 1n);
    }
  }

  /** The last collected tombstone that is not older than the write, "none", or undefined if that is not known. */
  since(id: EntryId): Entry | "none" | undefined {
    const tombstone = this.latest.get(id.path);
    if (tombstone && !isNewer(id, tombstone)) return tombstone;
    return id.revision >= this.knownFrom ? "none" : undefined;
  }
}
