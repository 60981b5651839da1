import { SharedRun } from "../../core/async.js";
import { CairnError, quote } from "../../core/errors.js";
import type { Clock } from "../../core/runtime.js";
import type { OracleFollower } from "../../oracle/follower.js";
import type { Peers } from "../../rpc/peers.js";

/** After this the list is asked for again, so that a store which has left stops counting. */
const FRESH_MS = 15_000;
const CALL_TIMEOUT_MS = 5000;

/** The addresses of the cluster's stores, as the leader last gave them. */
export class KnownStores {
  private addresses = new Set<string>();
  private answeredAtMs = -Infinity;
  private readonly refresh = new SharedRun(() => this.askLeader());

  constructor(
    private readonly clock: Clock,
    private readonly oracle: OracleFollower,
    private readonly peers: Peers,
  ) {}

  /** Rejects unless each address is a store's of this cluster. Returns undefined if that is known without asking. */
  check(addresses: readonly string[]): Promise<void> | undefined {
    if (addresses.length === 0) return undefined;
    const fresh = this.clock.nowMs() - this.answeredAtMs < FRESH_MS;
    return fresh && this.strangerAmong(addresses) === undefined ? undefined : this.checkAfresh(addresses);
  }

  private async checkAfresh(addresses: readonly string[]): Promise<void> {
    await this.refresh.run().catch((cause: unknown) => {
      const message = "The store cannot ask a leader which stores it may connect to.";
      throw new CairnError("unavailable", message, { reason: "declined", cause });
    });
    const stranger = this.strangerAmong(addresses);
    if (stranger === undefined) return;
    const message = `No store of this cluster has the address ${quote(stranger.slice(0, 300))}, so none will connect to it.`;
    throw new CairnError("denied", message, { reason: "stranger" });
  }

  private strangerAmong(addresses: readonly string[]): string | undefined {
    return addresses.find((address) => !this.addresses.has(address));
  }

  private async askLeader(): Promise<void> {
    const { leader } = this.oracle.view;
    if (leader === undefined) throw new Error("No nameserver leads.");
    const { stores } = await this.peers.nameserver(leader).status({}, { timeoutMs: CALL_TIMEOUT_MS });
    const members = stores.filter(({ address, state }) => address !== "" && !HAS_LEFT.has(state));
    this.addresses = new Set(members.map(({ address }) => address));
    this.answeredAtMs = this.clock.nowMs();
  }
}

const HAS_LEFT = new Set(["refused", "lost", "gone", "drained"]);
