import type { Assert } from "../../core/assert.js";
import { ignore, type Notifier, scope, sleep } from "../../core/async.js";
import { CairnError } from "../../core/errors.js";
import { absentFrom, areAllAbsentLost, isViewComplete, reachesEveryFile } from "../../core/quorum.js";
import type { Runtime } from "../../core/runtime.js";
import type { Roster } from "../../oracle/znodes.js";
import type { Mutexes } from "../leadership/mutexes.js";
import { changeToRemove } from "../leadership/roster-changes.js";
import type { TermZnodes } from "../leadership/term-znodes.js";
import type { Namespace } from "../namespace/namespace.js";
import { isId, type Member } from "./member.js";

const MAX_REFUSALS_SHOWN = 1000;
/** Room for a store's longest pause between two tries, and for a few slow flushes. A round that is asked for waits longer. */
const CATCH_UP_MS = 4000;

/** A store that was a member earlier in the term, or was refused. */
export interface Absentee {
  readonly address: string;
  /** Why it was refused. */
  readonly problem?: string;
  /** The operator has forgotten it, so the status leaves it out. */
  readonly forgotten?: boolean;
}

interface MembershipParts {
  readonly runtime: Runtime;
  readonly znodes: TermZnodes;
  readonly mutexes: Mutexes;
  readonly changes: Notifier;
  readonly assert: Assert;
  readonly namespace: Namespace<Member>;
  readonly adopted: boolean;
  readonly signal: AbortSignal;
}

/** Which stores the leader has in sight, and whether they have ever been enough for a complete view. */
export class Membership {
  private readonly bySession = new Map<string, Member>();
  private readonly absenteesById = new Map<string, Absentee>();
  private registeredMembers: readonly Member[] = [];
  private everComplete = false;
  private unchanged = scope();
  private catchingUp: { readonly address: string } | undefined;
  private lastCatchUpMinver = 0n;

  constructor(private readonly view: MembershipParts) {}

  /** Including those whose inventory is still arriving. */
  get all(): Member[] {
    return [...this.bySession.values()];
  }

  get registered(): readonly Member[] {
    return this.registeredMembers;
  }

  get registeredIds(): string[] {
    return this.registeredMembers.map(({ id }) => id);
  }

  /** The ids of the roster's stores that are not registered. */
  get away(): string[] {
    return absentFrom(this.view.znodes.roster, this.registeredIds);
  }

  /** The address of a store that is registering, or is about to try again. No round begins meanwhile. */
  get registeringAddress(): string | undefined {
    return (this.all.find((member) => !member.registered) ?? this.catchingUp)?.address;
  }

  /** By id. */
  get absentees(): ReadonlyMap<string, Absentee> {
    return this.absenteesById;
  }

  /** It stays true for the rest of the term, since the namespace remembers what stores that have left held. */
  get hasBeenComplete(): boolean {
    return this.everComplete;
  }

  /** Rule 5 (quiet): aborts at the next change, such as a store that registers or is dropped. */
  get untilChange(): AbortSignal {
    return this.unchanged.signal;
  }

  withSession(session: string): Member {
    const member = this.bySession.get(session);
    if (!member)
      throw new CairnError("unavailable", "The leader has dropped this store; register again.", {
        reason: "unregistered",
      });
    return member;
  }

  /**
   * For a store that /minver overtook on its way in. Rounds that follow one another would do that for ever, so they
   * pause for its next try. They do so once for each /minver, or a store that is stuck would stop collection.
   */
  letCatchUp(address: string): void {
    const { znodes, runtime, changes, signal } = this.view;
    if (znodes.minver === this.lastCatchUpMinver) return;
    this.lastCatchUpMinver = znodes.minver;
    const store = (this.catchingUp = { address });
    sleep(runtime.clock, CATCH_UP_MS, signal).then(() => {
      if (this.catchingUp === store) this.catchingUp = undefined;
      changes.notify();
    }, ignore);
  }

  /** Begins a registration. */
  admit(member: Member): void {
    const { assert, mutexes, znodes } = this.view;
    assert(mutexes.roster.held, "a store is admitted under the roster mutex");
    assert(znodes.roster.stores.includes(member.id), "a store is on the roster before its copies count");
    assert(!this.all.some(({ id }) => id === member.id), "no store is counted twice");
    member.setDraining(znodes.roster.draining?.includes(member.id) ?? false);
    this.bySession.set(member.session, member);
    if (this.catchingUp?.address === member.address) this.catchingUp = undefined;
    for (const [id, { address }] of this.absenteesById)
      if (id === member.id || address === member.address) this.absenteesById.delete(id);
    this.noteChange(`the store at ${member.address} is registering`);
  }

  /** Its whole inventory is in the namespace. */
  markRegistered(member: Member): void {
    this.view.assert(this.view.adopted, "no store registers before the takeover has ended");
    member.advanceTo("registered");
    this.noteChange(`the store at ${member.address} has registered`);
  }

  /** Its copies stop counting at once, and it must register again. */
  drop(member: Member, cause: string): void {
    if (this.bySession.get(member.session) !== member) return;
    this.view.runtime.log.warn({ store: member.id, address: member.address, cause }, "dropped a store");
    this.bySession.delete(member.session);
    this.absenteesById.set(member.id, { address: member.address });
    member.end(
      new CairnError("unavailable", `The store at ${member.address} was dropped: ${cause}.`, {
        reason: "unregistered",
      }),
    );
    this.view.namespace.removeHolder(member);
    this.noteChange(`the store at ${member.address} was dropped`);
  }

  /** Rule 2 (roster): later leaders will not wait for these stores. `change` goes into the same write. */
  takeOffRoster(ids: readonly string[], change: Pick<Roster, "draining" | "drained"> = {}): Promise<void> {
    const { assert, znodes } = this.view;
    assert(
      !this.all.some(({ id }) => ids.includes(id)),
      "a store leaves the roster only after its copies have stopped counting",
    );
    assert(this.everComplete, "only a complete view takes a store off the roster");
    return znodes.changeRoster({ ...change, ...changeToRemove(znodes.roster, ids) });
  }

  /** For a store that is off the roster already. Its zone and its address are no longer expected back. */
  async forget(id: string): Promise<void> {
    const { assert, znodes } = this.view;
    assert(!znodes.roster.stores.includes(id), "a store on the roster keeps its site");
    await znodes.changeRoster({ sites: znodes.roster.sites?.filter((site) => site.id !== id) });
    this.absenteesById.set(id, { address: this.absenteesById.get(id)?.address ?? "", forgotten: true });
    this.view.changes.notify();
  }

  setDraining(id: string, draining: boolean): void {
    const { draining: onRoster = [] } = this.view.znodes.roster;
    this.view.assert(onRoster.includes(id) === draining, "a drain is on the roster before the leader acts on it");
    for (const member of this.all) if (member.id === id) member.setDraining(draining);
    // If it was refused for having been drained, that no longer holds.
    const absentee = this.absenteesById.get(id);
    if (absentee) this.absenteesById.set(id, { address: absentee.address });
    this.view.namespace.reclassify();
    this.noteChange(`the drain of the store ${id} was ${draining ? "begun" : "cancelled"}`);
  }

  /** Puts a store that is kept out in the status, where the operator will look for it. */
  showRefusal(id: string, address: string, problem: string): void {
    const { absenteesById } = this;
    if (isId(id) && (absenteesById.has(id) || absenteesById.size < MAX_REFUSALS_SHOWN))
      absenteesById.set(id, { address, problem });
  }

  /** Judges the view anew, and abandons the work that was checked against the stores as they were. */
  noteChange(cause: string): void {
    const { znodes, namespace, changes } = this.view;
    this.registeredMembers = this.all.filter((member) => member.registered);
    if (areAllAbsentLost(znodes.roster, this.registeredIds)) namespace.giveUpUnavailable();
    this.everComplete ||= isViewComplete(znodes, this.registeredIds);
    // Rule 7 (read): had such a write been acknowledged or served, some store in sight would hold it or a newer one.
    if (this.everComplete && reachesEveryFile(znodes.roster, this.registeredIds)) namespace.forgetAbandoned();
    this.unchanged.abort(new CairnError("unavailable", cause));
    this.unchanged = scope();
    changes.notify();
  }
}
