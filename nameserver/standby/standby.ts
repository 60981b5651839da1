import { ignore, scope } from "../../core/async.js";
import { CairnError, messageOf } from "../../core/errors.js";
import { isMirrorComplete } from "../../core/quorum.js";
import type { Runtime } from "../../core/runtime.js";
import type { SeenState } from "../../core/term.js";
import { oracleStateFromWire } from "../../proto/convert.js";
import { Peers } from "../../rpc/peers.js";
import type { Transport } from "../../rpc/transport.js";
import type { ElectionObserver } from "../leadership/election.js";
import type { NameServerSettings } from "../leadership/settings.js";
import { Mirror } from "./mirror.js";

const CALL_INTERVAL_MS = 1000;
const CALL_TIMEOUT_MS = 2000;
const COLD_HANDICAP_MS = 250;

interface StandbyParts {
  readonly runtime: Runtime;
  readonly transport: Transport;
  readonly address: string;
}

/** A nameserver between terms: it mirrors the stores that the leader names, and goes on while there is no leader. */
export class Standby implements ElectionObserver {
  /** As far as this nameserver knows. */
  leader: string | undefined;
  mirror: Mirror;
  /** What a leader last said of the oracle. */
  private state: SeenState | undefined;
  private readonly peers: Peers;
  private readonly calling: AbortController;

  constructor(
    private readonly parts: StandbyParts,
    settings: NameServerSettings,
    private readonly signal: AbortSignal,
  ) {
    this.peers = new Peers(parts.transport);
    this.mirror = this.newMirror();
    this.calling = scope(signal);
    this.keepCalling(Math.min(settings.heartbeatMs, CALL_INTERVAL_MS)).catch(ignore);
  }

  /** By the last roster that it heard of, the mirror misses no write but the very latest. */
  get complete(): boolean {
    if (!this.state) return false;
    const current = this.mirror.loaded.filter((store) => this.mirror.isCurrent(store));
    return isMirrorComplete({ ...this.state, stores: this.state.storeIds }, current);
  }

  /** A standby whose mirror is incomplete enters the election late, so that a warm one wins. */
  get handicapMs(): number {
    return this.complete ? 0 : COLD_HANDICAP_MS;
  }

  get untilRetired(): AbortSignal {
    return this.calling.signal;
  }

  get retired(): boolean {
    return this.calling.signal.aborted;
  }

  follow(leader: string | undefined): void {
    // After a restart, /leader can still name this address on behalf of the previous process.
    this.leader = leader === this.parts.address ? undefined : leader;
    if (leader !== undefined) this.parts.runtime.log.info({ leader }, "standing by");
    this.mirror.changes.notify();
  }

  /** Gives up the mirror, with its feeds still running. */
  retire(): Mirror {
    this.calling.abort(new CairnError("unavailable", "This nameserver no longer stands by."));
    return this.mirror;
  }

  private newMirror(): Mirror {
    return new Mirror(this.parts.runtime, this.peers, this.parts.address, this.signal);
  }

  private async keepCalling(intervalMs: number): Promise<never> {
    const { signal } = this.calling;
    for (;;) {
      const { leader } = this;
      const storeIds = this.mirror.loaded.map(({ id }) => id);
      try {
        if (leader !== undefined) await this.call(leader, storeIds);
      } catch (error) {
        this.parts.runtime.log.debug({ leader, cause: messageOf(error) }, "the leader did not answer");
      }
      const isNews = (): boolean => this.leader !== leader || this.mirror.loaded.length !== storeIds.length;
      await this.mirror.changes.until(isNews, { signal, timeoutMs: intervalMs });
    }
  }

  private async call(leader: string, storeIds: string[]): Promise<void> {
    const { signal } = this.calling;
    const request = { address: this.parts.address, storeIds };
    const response = await this.peers.nameserver(leader).standBy(request, { signal, timeoutMs: CALL_TIMEOUT_MS });
    signal.throwIfAborted();
    const state = oracleStateFromWire(response.state);
    if (this.state && this.state.clusterId !== state.clusterId) {
      this.mirror.close();
      this.mirror = this.newMirror();
    }
    this.state = state;
    for (const [id, address] of Object.entries(response.stores)) this.mirror.follow(state.clusterId, id, address);
  }
}
