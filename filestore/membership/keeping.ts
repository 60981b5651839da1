import { momentAt } from "../../core/entry.js";
import { nearestIn } from "../../core/hidden.js";
import type { Clock } from "../../core/runtime.js";
import type { Commit } from "../../transfer/commit.js";

/** What a store has from the leader for the sake of history: which folders are kept, and what time it is. None of it is durable. */
export class Keeping {
  private folders: ReadonlyMap<string, boolean> = new Map();
  /** How far the leader's wall clock is ahead of this store's monotonic one. */
  private lead = { leastMs: -Infinity, mostMs: Infinity };

  constructor(private readonly clock: Clock) {}

  isKept(path: string): boolean {
    return nearestIn(this.folders, path) ?? false;
  }

  setFolders({ kept, unkept }: { kept: readonly string[]; unkept: readonly string[] }): void {
    this.folders = new Map([
      ...unkept.map((path) => [path, false] as const),
      ...kept.map((path) => [path, true] as const),
    ]);
  }

  /** The leader read its clock between `askedAtMs` and now. One of the first release sends 0. */
  noteLeaderClock(wallMs: bigint, askedAtMs: number): void {
    if (wallMs > 0n)
      this.lead = { leastMs: Number(wallMs) - this.clock.nowMs(), mostMs: Number(wallMs) + 1 - askedAtMs };
  }

  /** Gives a write its moment, unless a store before this one in the chain has. */
  stamp(commit: Commit): Commit {
    if (commit.entry.takenMs !== undefined) return commit;
    const nowMs = this.clock.nowMs();
    const [ownMs, { leastMs, mostMs }] = [this.clock.wallMs(), this.lead];
    // The leader read its clock as it answered, so the lower bound is the closer one.
    const wallMs = ownMs >= nowMs + leastMs && ownMs <= nowMs + mostMs ? ownMs : nowMs + leastMs;
    return { ...commit, entry: { ...commit.entry, takenMs: momentAt(wallMs) } };
  }
}
