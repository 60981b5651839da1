import type { Clock, Runtime } from "../../core/runtime.js";
import type { Peers } from "../../rpc/peers.js";
import type { LeaderFinder } from "./leader-finder.js";

/** What the calls of one connection share. */
export interface Context {
  readonly runtime: Runtime;
  readonly peers: Peers;
  readonly finder: LeaderFinder;
  /** A client with a token may not write znodes, so it takes its locks through a nameserver. */
  readonly hasToken?: boolean;
  readonly suspects: Suspects;
  readonly timeoutMs: number;
  /** Aborts when the connection is closed. */
  readonly signal: AbortSignal;
}

const SUSPICION_MS = 5000;

/** Stores that this client has just failed to reach. The leader takes two heartbeats to notice. */
export class Suspects {
  private readonly untilMs = new Map<string, number>();

  constructor(private readonly clock: Clock) {}

  get addresses(): string[] {
    for (const [address, untilMs] of this.untilMs) if (untilMs <= this.clock.nowMs()) this.untilMs.delete(address);
    return [...this.untilMs.keys()];
  }

  add(address: string): void {
    this.untilMs.set(address, this.clock.nowMs() + SUSPICION_MS);
  }

  putLast(addresses: readonly string[]): readonly string[] {
    if (this.untilMs.size === 0) return addresses;
    const suspects = this.addresses;
    return addresses.toSorted((a, b) => Number(suspects.includes(a)) - Number(suspects.includes(b)));
  }
}
