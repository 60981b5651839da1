import { parseAddress } from "../core/address.js";
import { CairnError } from "../core/errors.js";
import type { Oracle, OracleSession } from "../oracle/oracle.js";
import { LEADER, parseLeader } from "../oracle/znodes.js";

export interface LeaderFinder {
  /** The address to try next. */
  find(): Promise<string> | string;
  /** That address did not serve. `hint` is where it said the leader is. */
  failed(address: string, hint: string | undefined): void;
  /** What to say when no nameserver could be reached. */
  readonly unreachable: string;
  /** Set if this client reaches the oracle itself. */
  readonly oracle?: Oracle;
  close(): Promise<void>;
}

/** Goes round a list of nameservers, and follows a standby to the leader. */
export class NameServerList implements LeaderFinder {
  readonly unreachable: string;
  private readonly addresses: string[];
  private position = 0;
  private hint: string | undefined;

  constructor(list: string) {
    this.addresses = list.split(",").map((address) => address.trim());
    this.addresses.forEach(parseAddress);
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

  close(): Promise<void> {
    return Promise.resolve();
  }
}

/** Reads /leader, and again whenever the leader fails a call. */
export class OracleLookup implements LeaderFinder {
  readonly unreachable: string;
  private known: string | undefined;
  private reading: Promise<string> | undefined;

  constructor(
    readonly oracle: Oracle,
    private session: OracleSession,
    private readonly signal: AbortSignal,
  ) {
    this.unreachable = `The leader that ${oracle.description} names does not answer; check the nameservers.`;
  }

  find(): Promise<string> | string {
    return this.known ?? (this.reading ??= this.read().finally(() => (this.reading = undefined)));
  }

  failed(address: string): void {
    if (address === this.known) this.known = undefined;
  }

  async close(): Promise<void> {
    await this.session.close();
  }

  private async read(): Promise<string> {
    if (this.session.ended.aborted) this.session = await this.oracle.connect(this.signal);
    if (this.signal.aborted) await this.close();
    const leader = await this.session.get(LEADER);
    if (!leader) {
      const message = `No nameserver leads in ${this.oracle.description}; start one, or check the chroot.`;
      throw new CairnError("unavailable", message, { reason: "declined" });
    }
    return (this.known = parseLeader(leader.data));
  }
}
