import { isWriteQuorum } from "../../core/quorum.js";
import { soundHolders } from "../namespace/namespace.js";
import type { LeaderView } from "../view/leader-view.js";

/** Longer than a store is passed over after a failure, and shorter than a round waits for a file. */
const STUCK_AFTER_MS = 3000;
const MAX_PATHS = 10_000;

/** Since when repair has failed to copy each winner, or found no way to. */
export class Setbacks {
  private readonly byPath = new Map<string, { revision: bigint; sinceMs: number }>();

  constructor(private readonly view: LeaderView) {}

  note(path: string): void {
    const { namespace, runtime } = this.view;
    const revision = namespace.winner(path)?.entry.revision;
    if (revision === undefined || this.byPath.get(path)?.revision === revision || this.byPath.size >= MAX_PATHS) return;
    this.byPath.set(path, { revision, sinceMs: runtime.clock.nowMs() });
  }

  clear(path: string): void {
    this.byPath.delete(path);
  }

  isLasting(path: string): boolean {
    const { namespace, runtime, settings } = this.view;
    const setback = this.byPath.get(path);
    if (!setback || setback.revision !== namespace.winner(path)?.entry.revision) return false;
    return runtime.clock.nowMs() - setback.sinceMs >= (settings.stuckAfterMs ?? STUCK_AFTER_MS);
  }

  /** Forgets the winners that have been replaced, or have got their copies some other way. */
  prune(): void {
    const { namespace, replicas, quorum } = this.view;
    for (const [path, { revision }] of this.byPath) {
      const winner = namespace.winner(path);
      const sound = winner ? soundHolders(winner) : [];
      if (winner?.entry.revision !== revision || (sound.length >= replicas && isWriteQuorum(sound, quorum)))
        this.byPath.delete(path);
    }
  }
}
