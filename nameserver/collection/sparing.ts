import { describeKey } from "../../core/hidden.js";
import { siteOf } from "../../core/zone.js";
import { revisionsFrom } from "../namespace/namespace.js";
import type { Repair } from "../repair/repair.js";
import type { LeaderView } from "../view/leader-view.js";

/** The list is in /roster, which every store watches. */
const MAX_SPARED_PATHS = 64;

/**
 * Rule 16 (spare): the paths that one round leaves as they are, because it cannot make them safe. Every entry of such
 * a path goes on counting: the round bumps those in sight, and a store that is away bumps its own when it returns.
 */
export class Sparing {
  private readonly paths = new Set<string>();

  constructor(
    private readonly view: LeaderView,
    private readonly repair: Repair,
    private readonly target: bigint,
  ) {}

  has(path: string): boolean {
    return this.paths.has(path);
  }

  /** False if the round has to wait for this path. A tombstone needs no room and no source, so it is always waited for. */
  spare(path: string): boolean {
    const { namespace, znodes } = this.view;
    if (this.has(path)) return true;
    if (!this.repair.isStuckOn(path) || namespace.winner(path)?.entry.tombstone) return false;
    const everyStoreCan = znodes.roster.stores.every((id) => (siteOf(znodes.roster, id)?.level ?? 0) >= 1);
    if (everyStoreCan && this.paths.size < MAX_SPARED_PATHS) this.paths.add(path);
    return this.has(path);
  }

  /** A watermark raises only files. */
  async bumpTombstones(options: { signal: AbortSignal; timeoutMs: number }): Promise<void> {
    const revisions = [...this.paths].flatMap((path) => [...revisionsFrom(this.view.namespace.winner(path))]);
    const bumps = revisions
      .filter(({ entry }) => entry.tombstone)
      .flatMap(({ entry: { path, revision }, holders }) =>
        holders.map(({ client, session }) =>
          client.bumpVersion({ session, version: this.target, entries: [{ path, revision }] }, options),
        ),
      );
    await Promise.all(bumps);
  }

  /** Before /minver moves. What earlier rounds spared stays on the list, since it may not move after all. */
  async record(): Promise<void> {
    const { znodes } = this.view;
    if (this.paths.size === 0) return;
    const earlier = znodes.spared.filter(({ path }) => !this.has(path));
    const spared = [...this.paths].map((path) => ({ path, floor: znodes.minverOf(path), through: this.target }));
    await znodes.changeRoster({ spared: [...earlier, ...spared] });
  }

  /** After /minver has moved. */
  async clearPassed(): Promise<void> {
    const { znodes } = this.view;
    if (znodes.spared.length < (znodes.roster.spared?.length ?? 0))
      await znodes.changeRoster({ spared: znodes.spared });
  }
}

export function describeSpared(path: string): string {
  return `collection has to spare ${describeKey(path)}, whose latest write cannot be copied`;
}
