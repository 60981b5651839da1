import type { Assert } from "../../core/assert.js";
import { Notifier } from "../../core/async.js";
import type { Entry } from "../../core/entry.js";
import { SETTINGS, writeKeptAt } from "../../core/hidden.js";
import { isWriteQuorum, keepsPromise, promisedQuorum, type Quorum } from "../../core/quorum.js";
import type { Runtime } from "../../core/runtime.js";
import type { Peers } from "../../rpc/peers.js";
import type { Lease } from "../leadership/election.js";
import type { Mutexes } from "../leadership/mutexes.js";
import type { NameServerSettings } from "../leadership/settings.js";
import type { TermZnodes } from "../leadership/term-znodes.js";
import { VersionAllocator } from "../leadership/version-allocator.js";
import { Namespace, type NamespaceRules, type Revision } from "../namespace/namespace.js";
import { CollectedTombstones } from "./collected-tombstones.js";
import { FolderSettings } from "./folder-settings.js";
import { FolderUsage } from "./folder-usage.js";
import { Gates } from "./gates.js";
import { Grants } from "./grants.js";
import { KnownStandbys } from "./known-standbys.js";
import type { Member } from "./member.js";
import { Membership } from "./membership.js";
import { Seal } from "./seal.js";

export interface TermParts {
  readonly runtime: Runtime;
  readonly settings: NameServerSettings;
  readonly peers: Peers;
  readonly znodes: TermZnodes;
  readonly lease: Lease;
  readonly mutexes: Mutexes;
  /** A failure ends the term and stops the nameserver. */
  readonly assert: Assert;
  /** Aborts when the term ends. */
  readonly signal: AbortSignal;
}

/**
 * What a leader knows during one term. It owns the namespace and the write quorum. Each other piece of state belongs
 * to one of its parts, and changes only through that part's methods.
 */
export class LeaderView implements TermParts {
  readonly runtime: Runtime;
  readonly settings: NameServerSettings;
  readonly peers: Peers;
  readonly znodes: TermZnodes;
  readonly lease: Lease;
  readonly mutexes: Mutexes;
  readonly assert: Assert;
  readonly signal: AbortSignal;
  /** Notified when stores report, come or go, and whenever else something may be waiting for a change. */
  readonly changes: Notifier;

  readonly members: Membership;
  readonly gates: Gates;
  readonly seal: Seal;
  readonly versions: VersionAllocator;
  readonly grants: Grants;
  readonly collected: CollectedTombstones;
  readonly standbys: KnownStandbys;
  readonly folders = new FolderSettings(this);
  readonly usage = new FolderUsage(this);

  private currentNamespace: Namespace<Member>;
  private hasAdopted = false;
  private writeQuorum: Quorum;

  constructor(parts: TermParts) {
    ({ runtime: this.runtime, settings: this.settings, peers: this.peers, znodes: this.znodes } = parts);
    ({ lease: this.lease, mutexes: this.mutexes, assert: this.assert, signal: this.signal } = parts);
    const {
      runtime: { clock },
      znodes,
      assert,
    } = parts;
    this.writeQuorum = promisedQuorum(znodes.roster);
    this.currentNamespace = new Namespace(this.rules);
    this.changes = new Notifier(clock);
    this.members = new Membership(this);
    this.gates = new Gates(this);
    this.seal = new Seal(znodes, assert);
    this.versions = new VersionAllocator(clock, znodes);
    this.grants = new Grants(clock, znodes.inheritedMaxver);
    this.collected = new CollectedTombstones(znodes.minver);
    this.standbys = new KnownStandbys(clock);
  }

  /** An empty one until `adopt` replaces it. */
  get namespace(): Namespace<Member> {
    return this.currentNamespace;
  }

  get adopted(): boolean {
    return this.hasAdopted;
  }

  /** Rule 2 (roster): every acknowledged entry has been in sight, and so is known for the rest of the term. */
  get complete(): boolean {
    return this.members.hasBeenComplete;
  }

  get replicas(): number {
    return this.znodes.roster.replicas;
  }

  /** The copies that a write needs to settle. It runs ahead of the roster's quorum while that is being raised. */
  get quorum(): Quorum {
    return this.writeQuorum;
  }

  /** Enough stores are registered to take a write. */
  get writable(): boolean {
    return isWriteQuorum(this.members.registered, this.quorum);
  }

  get rules(): NamespaceRules {
    return { replicas: this.replicas, quorum: this.quorum, inheritedMaxver: this.znodes.inheritedMaxver };
  }

  /** Rule 7 (read): no leader can have acknowledged or served this revision, so nobody has been told of it. */
  neverSettled({ entry, settled }: Revision<Member>): boolean {
    const { namespace, members, znodes } = this;
    if (settled) return false;
    if (namespace.isOfThisTerm(entry)) return true;
    const holderIds = namespace.holdersSince(entry).map(({ id }) => id);
    return this.complete && !keepsPromise(znodes.roster, [...holderIds, ...members.away]);
  }

  /** Rule 17 (keep): false for the history entry of a write that may yet turn out to have failed. */
  isReached(key: string): boolean {
    const write = writeKeptAt(key);
    return !write || write.revision < this.znodes.minverOf(write.path) || this.namespace.hasSettled(write);
  }

  /** Rule 17 (keep): a copy on another store could outlive the write, and carry it past the round that is to expire it. */
  mayCopy({ path, tombstone }: Entry): boolean {
    return tombstone || this.isReached(path);
  }

  /** Takes on what the nameserver learnt as a standby, if anything. */
  adopt(namespace: Namespace<Member>): void {
    this.assert(!this.hasAdopted, "a term adopts one namespace");
    this.currentNamespace = namespace;
    this.hasAdopted = true;
    this.folders.invalidate();
    namespace.watch((key, growthBytes) => {
      if (key.startsWith(SETTINGS)) this.folders.invalidate();
      else this.usage.noteGrowth(key, growthBytes);
    });
    this.changes.notify();
  }

  setWriteQuorum(quorum: Quorum): void {
    this.assert(quorum.size >= this.writeQuorum.size, "the write quorum never falls within a term");
    this.assert(quorum.byZone || !promisedQuorum(this.znodes.roster).byZone, "writes need the zones that are promised");
    this.writeQuorum = quorum;
    this.namespace.setQuorum(quorum);
    this.changes.notify();
  }
}
