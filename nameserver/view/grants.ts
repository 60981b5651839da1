import { hash } from "node:crypto";
import type { Entry, EntryId } from "../../core/entry.js";
import { CairnError } from "../../core/errors.js";
import type { Clock } from "../../core/runtime.js";

const REMEMBERED_SUCCESSES = 100_000;

export interface Grant {
  readonly version: bigint;
  readonly atMs: number;
  /** How many stores the write was sent to. */
  readonly stores: number;
  /** The path's grants from this version on have not settled. */
  unsettledFrom: bigint;
}

/** What this term has handed out for each path and not yet seen through, and which conditional writes succeeded. */
export class Grants {
  /** The highest for each path. */
  private readonly open = new Map<string, Grant>();
  /** Revisions, by `keyOf`. */
  private readonly succeeded = new Map<string, bigint>();
  /** The outcome of every conditional write above this is known. */
  private knownAbove: bigint;
  private closed = false;

  constructor(
    private readonly clock: Clock,
    inheritedMaxver: bigint,
  ) {
    this.knownAbove = inheritedMaxver;
  }

  latest(path: string): Grant | undefined {
    return this.open.get(path);
  }

  add(path: string, version: bigint, stores: number): void {
    if (this.closed) throw new CairnError("unavailable", "The leader is handing over.", { reason: "not_leader" });
    const earlier = this.open.get(path);
    const unsettledFrom = earlier && earlier.unsettledFrom <= earlier.version ? earlier.unsettledFrom : version;
    if (version > (earlier?.version ?? 0n))
      this.open.set(path, { version, atMs: this.clock.nowMs(), stores, unsettledFrom });
  }

  /** Among this term's grants for the paths that matter. No lower one can still replace a file there. */
  lowestUnsettled(matters: (path: string) => boolean): bigint | undefined {
    let lowest: bigint | undefined;
    for (const [path, { version, unsettledFrom }] of this.open)
      if (unsettledFrom <= version && unsettledFrom < (lowest ?? Infinity) && matters(path)) lowest = unsettledFrom;
    return lowest;
  }

  /** Refuses every further grant, and returns the open ones that are younger than this. */
  close(ageMs: number): EntryId[] {
    this.closed = true;
    const sinceMs = this.clock.nowMs() - ageMs;
    return [...this.open].flatMap(([path, { version, atMs }]) => (atMs > sinceMs ? { path, revision: version } : []));
  }

  /** Told of a path's newest settled entry whenever the path is reported. */
  noteSettled({ path, revision, lineage }: Entry, holders: number): void {
    const grant = this.open.get(path);
    if (grant && grant.unsettledFrom <= revision) grant.unsettledFrom = revision + 1n;
    if (grant && (grant.version < revision || (grant.version === revision && holders >= grant.stores)))
      this.open.delete(path);
    if (!lineage || revision <= this.knownAbove) return;
    this.succeeded.set(keyOf({ path, revision }), revision);
    if (this.succeeded.size <= REMEMBERED_SUCCESSES) return;
    for (const [key, oldest] of this.succeeded) {
      if (this.succeeded.size <= REMEMBERED_SUCCESSES / 2) break;
      this.succeeded.delete(key);
      if (oldest > this.knownAbove) this.knownAbove = oldest;
    }
  }

  /** Whether a conditional write has been the path's newest settled entry. Undefined if this term cannot tell. */
  hasSucceeded(id: EntryId): boolean | undefined {
    return this.succeeded.has(keyOf(id)) || (id.revision > this.knownAbove ? false : undefined);
  }

  /** Nothing below /minver can take effect any more. */
  forgetBelow(minver: bigint): void {
    for (const [path, { version }] of this.open) if (version < minver) this.open.delete(path);
  }
}

/** With the path, since a client can write a path of its own under anyone's revision. Hashed, since paths can be long. */
function keyOf({ path, revision }: EntryId): string {
  return hash("sha256", `${revision}${path}`, "base64");
}
