import { type Entry, maxVersion } from "../../core/entry.js";
import { CairnError, quote } from "../../core/errors.js";
import { describeKey } from "../../core/hidden.js";
import { type Revision, revisionsFrom } from "../namespace/namespace.js";
import type { Repair } from "../repair/repair.js";
import type { LeaderView } from "../view/leader-view.js";
import type { Member } from "../view/member.js";
import { describeAway } from "../view/serving.js";

export interface LookupResult<H = Member> {
  /** Undefined if the path has no entry. */
  readonly revision: Revision<H> | undefined;
  /** False if a later read could show something older, or if something newer may exist. */
  readonly certain: boolean;
}

/** Decides which revision of a path a client may be shown. */
export class Lookup {
  constructor(
    private readonly view: LeaderView,
    private readonly repair: Repair,
  ) {}

  /** The answer as it stands. A write that has never settled is known to nobody, so it can be passed over. */
  peek(path: string): LookupResult {
    const { namespace, complete } = this.view;
    for (const revision of revisionsFrom(namespace.winner(path)))
      if (!this.mayPassOver(revision)) return { revision, certain: complete && revision.settled };
    return { revision: undefined, certain: complete };
  }

  /** The answer once the winner has had its chance to settle. */
  async find(path: string): Promise<LookupResult> {
    const winner = this.view.namespace.winner(path);
    if (winner && !winner.settled && this.view.complete) await this.repair.settle(winner.entry);
    return this.peek(path);
  }

  /** Fails unless the lookup found a live file. */
  requireFile(path: string, { revision, certain }: LookupResult): Revision<Member> {
    if (revision && !revision.entry.tombstone) return revision;
    if (certain) throw new CairnError("not_found", `There is no file at ${quote(path)}.`);
    throw this.view.complete ? unsettled(path) : partialView(this.view, `Whether ${quote(path)} exists is unknown`);
  }

  /** Rounds bump files without a report for each, but every live file is at /minver or above. */
  shown(entry: Entry): Entry {
    return { ...entry, version: maxVersion(entry.version, this.view.znodes.minver) };
  }

  /** An earlier leader's write with nothing under it may be a file that a lost store has brought back. */
  private mayPassOver(revision: Revision<Member>): boolean {
    const { view } = this;
    return view.neverSettled(revision) && (revision.older !== undefined || view.namespace.isOfThisTerm(revision.entry));
  }
}

export function unsettled(path: string): CairnError {
  return new CairnError(
    "unavailable",
    `The latest write of ${describeKey(path)} is on too few stores or zones; bring back or add a store.`,
  );
}

/** Rule 8 (partial view). */
export function partialView(view: LeaderView, consequence: string): CairnError {
  const remedy =
    view.members.away.length > 0
      ? 'bring a store back, or declare it lost with "cairn admin forget"'
      : "start more stores";
  return new CairnError("unavailable", `${consequence} while ${describeAway(view)}; ${remedy}.`);
}
