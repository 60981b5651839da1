import { Mutex, Notifier, onAbort, scope } from "../../core/async.js";
import { maxVersion } from "../../core/entry.js";
import { CairnError } from "../../core/errors.js";
import { absentFrom, areAllAbsentLost, isViewComplete, isWriteQuorum } from "../../core/quorum.js";
import type { Runtime } from "../../core/runtime.js";
import type { Peers } from "../../rpc/peers.js";
import type { Lease } from "../leadership/election.js";
import type { NameServerSettings } from "../leadership/settings.js";
import type { TermZnodes } from "../leadership/term-znodes.js";
import { VersionAllocator } from "../leadership/version-allocator.js";
import { Namespace, type NamespaceRules } from "../namespace/namespace.js";
import { CollectedTombstones } from "./collected-tombstones.js";
import { Grants } from "./grants.js";
import { KnownStandbys } from "./known-standbys.js";
import type { Member } from "./member.js";

export interface TermParts {
  readonly runtime: Runtime;
  readonly settings: NameServerSettings;
  readonly peers: Peers;
  readonly znodes: TermZnodes;
  readonly lease: Lease;
  /** Aborts when the term ends. */
  readonly signal: AbortSignal;
}

/** What a leader knows during one term: the stores, their entries, and how far that knowledge can be trusted. */
export class LeaderView {
  readonly runtime: Runtime;
  readonly settings: NameServerSettings;
  readonly peers: Peers;
  readonly znodes: TermZnodes;
  readonly lease: Lease;
  readonly signal: AbortSignal;
  /** Empty until `adopt` replaces it, which is before any store registers and before the leader has `started`. */
  namespace: Namespace<Member>;
  readonly standbys: KnownStandbys;
  readonly versions: VersionAllocator;
  readonly grants: Grants;
  readonly collected: CollectedTombstones;
  /** Notified after every change to the stores or the namespace. */
  readonly changes: Notifier;
  /** Rule 5 (quiet): held for every write to /minver or /roster, and for the start of every registration. */
  readonly rosterTurn = new Mutex();
  /** Rule 5 (quiet): held by a round of collection, and while copies of winners are dropped. */
  readonly removalTurn = new Mutex();
  /** Stores that were members earlier in the term, or were turned away. For the operator's eyes only. */
  readonly absentees = new Map<string, { address: string; problem?: string }>();
  /** Rule 12 (identity): why this leader must not serve. */
  problem: string | undefined;
  /** Rule 13 (vouching): the operator has declared a store lost in this very term. */
  toldOfLoss = false;
  /** The target of the latest round to have finished sealing, or given up. Copies carry it to pass the seal. */
  copyTicket: bigint;
  /** The target of a round that has chosen what to keep. A file copied now must not arrive below it. */
  roundTarget = 0n;

  private readonly bySession = new Map<string, Member>();
  private registeredMembers: readonly Member[] = [];
  private writeQuorum: number;
  private hasAdopted = false;
  private everComplete = false;
  private waitIsOver = false;
  private stability = scope();

  constructor(parts: TermParts) {
    ({ runtime: this.runtime, settings: this.settings, peers: this.peers } = parts);
    ({ znodes: this.znodes, lease: this.lease, signal: this.signal } = parts);
    const { roster, inheritedMaxver, minver } = parts.znodes;
    this.writeQuorum = roster.quorum;
    this.namespace = new Namespace(this.rules);
    this.standbys = new KnownStandbys(parts.runtime.clock);
    this.versions = new VersionAllocator(parts.runtime.clock, parts.znodes);
    this.grants = new Grants(parts.runtime.clock, inheritedMaxver);
    this.collected = new CollectedTombstones(minver);
    this.changes = new Notifier(parts.runtime.clock);
    this.copyTicket = inheritedMaxver;
    this.problem = roster.behind ?? (minver > inheritedMaxver ? `/minver (${minver}) is above /maxver` : undefined);
    const cancelWait = parts.runtime.clock.after(parts.settings.startupWaitMs, () => {
      this.waitIsOver = true;
      this.changes.notify();
    });
    onAbort(parts.signal, cancelWait);
  }

  get replicas(): number {
    return this.znodes.roster.replicas;
  }

  /** The copies that a write needs to settle. It runs ahead of `rosterQuorum` while that is being raised. */
  get quorum(): number {
    return this.writeQuorum;
  }

  /** Every acknowledged entry has this many copies, so fewer stores than this cannot hide one. */
  get rosterQuorum(): number {
    return this.znodes.roster.quorum;
  }

  get rules(): NamespaceRules {
    return { replicas: this.replicas, quorum: this.quorum, inheritedMaxver: this.znodes.inheritedMaxver };
  }

  get adopted(): boolean {
    return this.hasAdopted;
  }

  /** Including those whose inventory is still arriving. */
  get members(): Member[] {
    return [...this.bySession.values()];
  }

  get registered(): readonly Member[] {
    return this.registeredMembers;
  }

  /** The ids of the roster's stores that are not registered. */
  get away(): string[] {
    return absentFrom(this.znodes.roster, this.registeredIds);
  }

  get registeredIds(): string[] {
    return this.registeredMembers.map(({ id }) => id);
  }

  /** Enough stores are registered to take a write. */
  get writable(): boolean {
    return isWriteQuorum(this.registeredMembers, this.quorum);
  }

  /** Rule 2 (roster): every acknowledged entry has been in sight, and so is known for the rest of the term. */
  get complete(): boolean {
    return this.everComplete;
  }

  /** The leader answers clients, if only from a partial view. */
  get started(): boolean {
    return this.hasAdopted && (this.everComplete || this.waitIsOver);
  }

  /** A missing copy is really missing, and not merely on a store that is about to be counted. */
  get counted(): boolean {
    if (!this.waitIsOver && this.away.some((id) => !this.absentees.has(id) && !this.znodes.roster.lost.includes(id)))
      return false;
    return this.members.every((member) => member.registered && (member.readmitted || !this.everComplete));
  }

  /** The leader may give orders. */
  get inCommand(): boolean {
    return this.lease.valid && this.problem === undefined;
  }

  /** Rule 5 (quiet): aborts at the next registration or loss of a store. */
  get untilMembersChange(): AbortSignal {
    return this.stability.signal;
  }

  /** The lowest version at which a copy of a live file may be made. */
  get copyFloor(): bigint {
    return maxVersion(this.znodes.minver, this.roundTarget);
  }

  memberOf(session: string): Member {
    const member = this.bySession.get(session);
    if (!member)
      throw new CairnError("unavailable", "The leader has dropped this store; register again.", {
        reason: "unregistered",
      });
    return member;
  }

  /** Once in each term: takes on what the nameserver learnt as a standby, if anything. */
  adopt(namespace: Namespace<Member>): void {
    this.namespace = namespace;
    this.hasAdopted = true;
    this.changes.notify();
  }

  raiseWriteQuorum(quorum: number): void {
    this.writeQuorum = quorum;
    this.namespace.raiseQuorum(quorum);
  }

  admit(member: Member): void {
    this.bySession.set(member.session, member);
    for (const [id, { address }] of this.absentees)
      if (id === member.id || address === member.address) this.absentees.delete(id);
    this.membersChanged(`the store at ${member.address} is registering`);
  }

  markRegistered(member: Member): void {
    member.registered = true;
    this.membersChanged(`the store at ${member.address} has registered`);
  }

  drop(member: Member, cause: string): void {
    if (this.bySession.get(member.session) !== member) return;
    this.runtime.log.warn({ store: member.id, address: member.address, cause }, "dropped a store");
    this.bySession.delete(member.session);
    this.absentees.set(member.id, { address: member.address });
    member.end(
      new CairnError("unavailable", `The store at ${member.address} was dropped: ${cause}.`, {
        reason: "unregistered",
      }),
    );
    this.namespace.removeHolder(member);
    this.membersChanged(`the store at ${member.address} was dropped`);
  }

  membersChanged(cause: string): void {
    this.registeredMembers = this.members.filter((member) => member.registered);
    const { znodes, registeredIds } = this;
    if (areAllAbsentLost(znodes.roster, registeredIds)) this.namespace.giveUpUnavailable();
    this.everComplete ||= isViewComplete(znodes, registeredIds);
    this.stability.abort(new CairnError("unavailable", cause));
    this.stability = scope();
    this.changes.notify();
  }

  /** Says which stores are missing, for a sentence. */
  describeAway(): string {
    const names = this.away.map((id) => (this.absentees.has(id) ? `${id} (${this.absentees.get(id)?.address})` : id));
    if (!isWriteQuorum(this.znodes.roster.stores, this.quorum))
      return `the cluster needs ${this.quorum} stores and has ${this.registered.length}`;
    return names.length === 1 ? `the store ${names[0]} is away` : `the stores ${names.join(", ")} are away`;
  }
}
