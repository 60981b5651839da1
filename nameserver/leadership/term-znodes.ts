import type { Assert } from "../../core/assert.js";
import { CairnError } from "../../core/errors.js";
import { MAX_VERSION } from "../../core/limits.js";
import { type SeenState, sparedAt, type SparedPath, type Term } from "../../core/term.js";
import { retryWhileUnavailable } from "../../oracle/sessions.js";
import {
  formatRoster,
  LEADER,
  MAXVER,
  MINVER,
  parseCounter,
  parseRoster,
  ROSTER,
  type Roster,
  seenPartsOf,
} from "../../oracle/znodes.js";
import type { Candidate } from "./election.js";
import type { Mutexes } from "./mutexes.js";
import { changed, emptyRoster, type NewLeader, type RosterChange, rosterForNextTerm } from "./roster-changes.js";

export const FIRST_RESERVATION = 10n;

/** One persistent znode, which only the term that last rewrote it can write again. */
class FencedZnode {
  private constructor(
    private readonly candidate: Candidate,
    private readonly path: string,
    private version: number,
  ) {}

  /** Rewrites the znode, so that a predecessor's late compare-and-set fails. */
  static async seize<T>(
    candidate: Candidate,
    path: string,
    rewrite: (data?: string) => [T, string],
  ): Promise<[FencedZnode, T]> {
    const { clock, session, signal } = candidate;
    for (;;) {
      const seized = await retryWhileUnavailable(clock, signal, async (): Promise<[FencedZnode, T] | undefined> => {
        const node = await session.get(path);
        const [value, data] = rewrite(node?.data);
        const written = node
          ? await session.set(path, data, node.version)
          : await session.create(path, data, "persistent");
        return written ? [new FencedZnode(candidate, path, node ? node.version + 1 : 0), value] : undefined;
      });
      if (seized) return seized;
    }
  }

  /** False if someone else has written the znode, which ends the term. */
  async write(data: string): Promise<boolean> {
    const { clock, session, signal } = this.candidate;
    let tries = 0;
    const set = (): Promise<boolean> => (tries++, session.set(this.path, data, this.version));
    if (!(await retryWhileUnavailable(clock, signal, set))) {
      if (tries === 1) return false;
      // A try whose answer was lost may be what changed the znode.
      const read = Promise.all(
        [this.path, LEADER].map((path) => retryWhileUnavailable(clock, signal, () => session.get(path))),
      );
      const [node, leader] = await read;
      if (node?.data !== data || node.version !== this.version + 1 || !leader?.owned) return false;
    }
    this.version++;
    return true;
  }
}

interface Values {
  roster: Roster;
  minver: bigint;
  maxver: bigint;
}

interface Guards {
  readonly mutexes: Mutexes;
  readonly assert: Assert;
  /** Ends the term. */
  readonly depose: (reason: CairnError) => void;
}

/** The leader's hold on /roster, /minver and /maxver. Its getters give only what the oracle has confirmed. */
export class TermZnodes {
  readonly term: Term;
  /** /maxver as this term found it. Every version of this term is higher, and every earlier one is not. */
  readonly inheritedMaxver: bigint;
  private readonly writing = new Set<keyof Values>();

  private constructor(
    private readonly znodes: Record<keyof Values, FencedZnode>,
    private readonly values: Values,
    /** /roster as this term found it. */
    readonly inheritedRoster: Roster,
    private readonly guards: Guards,
  ) {
    this.term = { clusterId: values.roster.clusterId, epoch: values.roster.epoch };
    this.inheritedMaxver = values.maxver - FIRST_RESERVATION;
  }

  static async takeOver(candidate: Candidate, leader: NewLeader, guards: Guards): Promise<TermZnodes> {
    const counter = (path: string, step: bigint): Promise<[FencedZnode, bigint]> =>
      FencedZnode.seize(candidate, path, (data = "0") => {
        const value = checkedVersion(parseCounter(path, data) + step);
        return [value, String(value)];
      });
    const [rosterZnode, { found, roster }] = await FencedZnode.seize(candidate, ROSTER, (data) => {
      const found = data === undefined ? emptyRoster(leader) : parseRoster(data);
      const roster = rosterForNextTerm(found, leader);
      return [{ found, roster }, formatRoster(roster)];
    });
    const [minverZnode, minver] = await counter(MINVER, 0n);
    const [maxverZnode, maxver] = await counter(MAXVER, FIRST_RESERVATION);
    return new TermZnodes(
      { roster: rosterZnode, minver: minverZnode, maxver: maxverZnode },
      { roster, minver, maxver },
      found,
      guards,
    );
  }

  get roster(): Roster {
    return this.values.roster;
  }

  /** No round has yet passed the versions of earlier terms, so a write of theirs may still surface. */
  get inheritsDoubt(): boolean {
    return this.inheritedMaxver > 0n && this.inheritedMaxver >= this.minver;
  }

  get minver(): bigint {
    return this.values.minver;
  }

  get maxver(): bigint {
    return this.values.maxver;
  }

  get state(): SeenState {
    const { roster, minver, maxver } = this.values;
    return { ...this.term, ...seenPartsOf(roster), termId: roster.termId, replicas: roster.replicas, minver, maxver };
  }

  /** Rule 16 (spare): the paths that /minver has not passed. */
  get spared(): SparedPath[] {
    return sparedAt(this.minver, this.roster.spared);
  }

  /** The lowest version at which an entry of this path may still count somewhere. */
  minverOf(path: string): bigint {
    return (this.roster.spared && this.spared.find((spared) => spared.path === path))?.floor ?? this.minver;
  }

  changeRoster(change: RosterChange): Promise<void> {
    const roster = changed(this.roster, change);
    const { assert, mutexes } = this.guards;
    assert(mutexes.roster.held, "/roster is written under the roster mutex");
    assert(roster.quorum >= this.roster.quorum, "the roster's quorum falls only when a term begins");
    const rises = roster.quorum > this.roster.quorum || (roster.zonesSince ?? 0) > (this.roster.zonesSince ?? 0);
    assert(!rises || mutexes.removal.held, "no copy is dropped while the quorum rises");
    return this.write("roster", roster, formatRoster(roster));
  }

  setMinver(minver: bigint): Promise<void> {
    const { assert, mutexes } = this.guards;
    assert(mutexes.removal.held && mutexes.roster.held, "/minver is written under both mutexes");
    assert(minver > this.minver && minver <= this.maxver, "/minver only rises, and never past /maxver");
    return this.write("minver", minver, String(minver));
  }

  setMaxver(maxver: bigint): Promise<void> {
    this.guards.assert(maxver > this.maxver, "/maxver only rises");
    return this.write("maxver", checkedVersion(maxver), String(maxver));
  }

  private async write<Name extends keyof Values>(name: Name, value: Values[Name], data: string): Promise<void> {
    this.guards.assert(!this.writing.has(name), "each znode has one write under way at a time");
    this.writing.add(name);
    const written = await this.znodes[name].write(data).finally(() => this.writing.delete(name));
    if (!written) {
      const error = new CairnError("unavailable", `Someone else has written /${name}, so this leader steps down.`);
      this.guards.depose(error);
      throw error;
    }
    this.values[name] = value;
  }
}

function checkedVersion(version: bigint): bigint {
  if (version > MAX_VERSION) throw new CairnError("invalid", `${MAXVER} has reached the highest version there is.`);
  return version;
}
