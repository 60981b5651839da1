import { onAbort } from "../../core/async.js";
import type { LeaderView } from "./leader-view.js";

/** What the leader may do at this moment. Whoever has waited must ask again: every answer can change. */
export class Gates {
  private refusal: string | undefined;
  private startupWaitIsOver = false;

  constructor(private readonly view: LeaderView) {
    const { roster, minver, inheritedMaxver } = view.znodes;
    this.refusal = roster.behind ?? (minver > inheritedMaxver ? `/minver (${minver}) is above /maxver` : undefined);
    const cancelWait = view.runtime.clock.after(view.settings.startupWaitMs, () => {
      this.startupWaitIsOver = true;
      view.changes.notify();
    });
    onAbort(view.signal, cancelWait);
  }

  /** Rule 12 (identity): why the oracle cannot be trusted, if it cannot. */
  get problem(): string | undefined {
    return this.refusal;
  }

  /** For the rest of the term the leader is not `inCommand`, and admits no store. Its status says why. */
  refuseToServe(problem: string): void {
    this.refusal = problem;
    this.view.members.noteChange(problem);
  }

  /**
   * Rule 9 (fencing): no successor can exist, and the oracle is sound. The leader needs this to answer a client or to
   * begin any work on the stores. Work that is under way is fenced by the stores and the znodes themselves.
   */
  get inCommand(): boolean {
    return this.view.lease.valid && this.refusal === undefined;
  }

  /** The leader has stopped waiting for stores, and answers clients, if only from a partial view. */
  get started(): boolean {
    return this.view.adopted && (this.view.complete || this.startupWaitIsOver);
  }

  /** A missing copy is really missing, and not merely on a store that is about to register or to be readmitted. */
  get noStoreAwaited(): boolean {
    const { members, znodes, complete } = this.view;
    const isAwaited = (id: string): boolean => !members.absentees.has(id) && !znodes.roster.lost.includes(id);
    if (!this.startupWaitIsOver && members.away.some(isAwaited)) return false;
    return members.all.every((member) => member.registered && (member.readmitted || !complete));
  }

  /** The namespace has the true winner of every path, and all of its copies that are to be had. */
  get countsAreFinal(): boolean {
    return this.view.complete && this.noStoreAwaited;
  }

  /** Another copy does no harm, so a partial view will do. */
  get mayRepair(): boolean {
    return this.inCommand && this.noStoreAwaited;
  }

  /** Choosing and verifying surplus copies changes nothing. `trim` asks for `inCommand` just before it drops them. */
  get mayPlanTrims(): boolean {
    return this.countsAreFinal;
  }

  get mayMove(): boolean {
    return this.inCommand && this.countsAreFinal;
  }

  /** Rule 10 (return): only a complete view knows which of a returning store's files still win. */
  get maySweep(): boolean {
    return this.inCommand && this.view.complete;
  }

  /** Rule 2 (roster): only a complete view can show that nothing depends on a drained store. */
  get mayEndDrain(): boolean {
    return this.inCommand && this.view.complete;
  }

  /** Rule 2 (roster): likewise for a missing store, and those that stay must be enough to hold a quorum. */
  get mayWriteOff(): boolean {
    return this.view.writable && this.inCommand && this.countsAreFinal;
  }
}
