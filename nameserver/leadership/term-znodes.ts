import type { Assert } from "../../core/assert.js";
import { CairnError } from "../../core/errors.js";
import { MAX_VERSION } from "../../core/limits.js";
import { highestQuorumOf, quorumOf } from "../../core/quorum.js";
import type { SeenState, Term } from "../../core/term.js";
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
} from "../../oracle/znodes.js";
import type { Candidate } from "./election.js";
import type { Mutexes } from "./mutexes.js";
import type { NameServerSettings } from "./settings.js";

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

/** What a new leader brings to the roster. `clusterId` and `defaultReplicas` count only if there is none yet. */
interface NewLeader extends Pick<NameServerSettings, "replicas" | "defaultReplicas"> {
  readonly clusterId: string;
  readonly termId: string;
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

  get minver(): bigint {
    return this.values.minver;
  }

  get maxver(): bigint {
    return this.values.maxver;
  }

  get state(): SeenState {
    const { roster, minver, maxver } = this.values;
    const { termId, serial: rosterSerial, stores: storeIds, replicas, quorum } = roster;
    return { ...this.term, termId, rosterSerial, storeIds, replicas, quorum, minver, maxver };
  }

  changeRoster(
    change: Partial<Pick<Roster, "stores" | "lost" | "draining" | "drained" | "behind" | "quorum">>,
  ): Promise<void> {
    const roster = {
      ...this.roster,
      ...change,
      serial: this.roster.serial + (change.stores || change.quorum ? 1n : 0n),
    };
    const { assert, mutexes } = this.guards;
    assert(mutexes.roster.held, "/roster is written under the roster mutex");
    assert(roster.quorum >= this.roster.quorum, "the roster's quorum falls only when a term begins");
    assert(roster.quorum === this.roster.quorum || mutexes.removal.held, "no copy is dropped while the quorum rises");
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

function emptyRoster({ clusterId, termId, defaultReplicas, replicas = defaultReplicas }: NewLeader): Roster {
  return { clusterId, termId, replicas, epoch: 0n, serial: 0n, quorum: quorumOf(replicas), stores: [], lost: [] };
}

/** Rule 14 (count): the quorum falls with the count, before anything is acknowledged or trimmed. It never rises here. */
function rosterForNextTerm(found: Roster, { termId, replicas = found.replicas }: NewLeader): Roster {
  const quorum = Math.min(found.quorum, quorumOf(replicas));
  const serial = found.serial + (replicas === found.replicas ? 0n : 1n);
  const formerQuorum = quorum < found.quorum ? highestQuorumOf(found) : found.formerQuorum;
  return { ...found, epoch: found.epoch + 1n, termId, serial, replicas, quorum, formerQuorum };
}

function checkedVersion(version: bigint): bigint {
  if (version > MAX_VERSION) throw new CairnError("invalid", `${MAXVER} has reached the highest version there is.`);
  return version;
}
