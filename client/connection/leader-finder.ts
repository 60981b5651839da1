import { ignore } from "../../core/async.js";
import { CairnError } from "../../core/errors.js";
import { completeAddresses, DEFAULT_PORTS } from "../../core/values/addresses.js";
import type { Oracle, OracleSession } from "../../oracle/oracle.js";
import { LEADER, parseLeader, parseStandby, STANDBYS } from "../../oracle/znodes.js";
import type { LeaderSearch } from "../../rpc/lookout.js";

export interface LeaderFinder {
  /** The address to try next. */
  find(): Promise<string> | string;
  /** Reports that a call to this address failed. `hint` is where that nameserver said the leader is. */
  failed(address: string, hint: string | undefined): void;
  /** What to say when no nameserver could be reached. */
  readonly unreachable: string;
  /** Set if this client reaches the oracle itself. */
  readonly oracle?: Oracle;
  /**
   * A finder for calls that any nameserver may answer. It has its own state, so redirects of other calls do not move it
   * to the leader.
   */
  forStaleReads(): LeaderFinder;
  close(): Promise<void>;
}

/** Goes round a list of nameservers, and follows a standby to the leader. */
export class NameServerList implements LeaderFinder, LeaderSearch {
  readonly unreachable: string;
  private readonly addresses: string[];
  private position = 0;
  private hint: string | undefined;
  private stale: LeaderFinder | undefined;

  constructor(list: string) {
    this.addresses = completeAddresses(list, DEFAULT_PORTS.nameserver);
    this.unreachable = `No nameserver answers at ${this.addresses.join(", ")}; check the address, or start a cluster with "cairn dev".`;
  }

  find(): string {
    return this.hint ?? this.addresses[this.position] ?? "";
  }

  failed(address: string, hint: string | undefined): void {
    if (address !== this.find()) return;
    if (hint === undefined) this.position = (this.position + 1) % this.addresses.length;
    this.hint = hint;
  }

  candidates(): string[] {
    return [this.find(), ...this.addresses];
  }

  forStaleReads(): LeaderFinder {
    return (this.stale ??= new NameServerList(this.addresses.join(",")));
  }

  close(): Promise<void> {
    return Promise.resolve();
  }
}

/** Reads /leader, and again whenever the leader fails a call or a server falls silent. */
export class OracleLookup implements LeaderFinder, LeaderSearch {
  readonly unreachable: string;
  private known: string | undefined;
  private reading: Promise<string> | undefined;
  private stale: LeaderFinder | undefined;
  private connecting: Promise<OracleSession> | undefined;

  constructor(
    readonly oracle: Oracle,
    private session: OracleSession,
    private readonly signal: AbortSignal,
  ) {
    this.unreachable = `The leader that ${oracle.description} names does not answer; check the nameservers.`;
  }

  find(): Promise<string> | string {
    return this.known ?? this.refresh();
  }

  async candidates(): Promise<string[]> {
    return [await this.refresh()];
  }

  failed(address: string): void {
    if (address === this.known) this.known = undefined;
  }

  forStaleReads(): LeaderFinder {
    return (this.stale ??= new StandbyLookup(this.oracle.description, () => this.liveSession()));
  }

  async close(): Promise<void> {
    await this.session.close();
  }

  private async liveSession(): Promise<OracleSession> {
    if (this.session.ended.aborted)
      this.session = await (this.connecting ??= this.oracle
        .connect(this.signal)
        .finally(() => (this.connecting = undefined)));
    if (this.signal.aborted) await this.close();
    return this.session;
  }

  private refresh(): Promise<string> {
    return (this.reading ??= this.read().finally(() => (this.reading = undefined)));
  }

  private async read(): Promise<string> {
    const leader = await (await this.liveSession()).get(LEADER);
    if (!leader) {
      const message = `No nameserver leads in ${this.oracle.description}; start one, or check the chroot.`;
      throw new CairnError("unavailable", message, { reason: "declined" });
    }
    return (this.known = parseLeader(leader.data));
  }
}

/** Goes round the nameservers in /standbys, the leader last. It keeps those that it knows while the oracle is down. */
class StandbyLookup implements LeaderFinder {
  readonly unreachable: string;
  private addresses: string[] = [];
  private reading: Promise<string> | undefined;

  constructor(
    private readonly description: string,
    private readonly session: () => Promise<OracleSession>,
  ) {
    this.unreachable = `No nameserver that ${description} names answers; check the nameservers.`;
  }

  find(): Promise<string> | string {
    return this.addresses[0] ?? this.refresh();
  }

  failed(address: string): void {
    if (address !== this.addresses[0]) return;
    this.addresses = [...this.addresses.slice(1), address];
    this.refresh().catch(ignore);
  }

  forStaleReads(): LeaderFinder {
    return this;
  }

  close(): Promise<void> {
    return Promise.resolve();
  }

  private refresh(): Promise<string> {
    return (this.reading ??= this.read().finally(() => (this.reading = undefined)));
  }

  private async read(): Promise<string> {
    const session = await this.session();
    const [names, node] = await Promise.all([session.children(STANDBYS), session.get(LEADER)]);
    const leader = node ? [parseLeader(node.data)] : [];
    const found = [...names.map(parseStandby).filter((address) => !leader.includes(address)), ...leader];
    // Known addresses keep their order, so that one which has just failed stays behind the others.
    this.addresses = [...new Set([...this.addresses.filter((address) => found.includes(address)), ...found])];
    const [first] = this.addresses;
    if (first !== undefined) return first;
    const message = `No nameserver runs in ${this.description}; start one, or check the chroot.`;
    throw new CairnError("unavailable", message, { reason: "declined" });
  }
}
