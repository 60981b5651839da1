import { scope } from "../../core/async.js";
import { type CairnError, hasCode, isConnectionFailure } from "../../core/errors.js";
import type { Clock } from "../../core/runtime.js";
import type { DiskUse } from "../../proto/convert.js";
import type { StoreClient } from "../../rpc/peers.js";

export interface MemberIdentity {
  readonly id: string;
  readonly runId: string;
  readonly session: string;
  readonly address: string;
  readonly zone?: string;
}

/** For orders that take a store one commit. */
export const COMMAND_TIMEOUT_MS = 30_000;
const RETRY_MS = 1000;

/** One registration of one store. A store that registers again is a new member. */
export class Member implements MemberIdentity {
  readonly id: string;
  readonly runId: string;
  readonly session: string;
  readonly address: string;
  readonly zone: string | undefined;
  /** As the roster has it. The namespace must be reclassified when it changes. */
  draining = false;
  /** Its whole inventory has arrived. */
  registered = false;
  /** The leader has had its first try at bumping what the store may keep from before it went away. */
  readmitted = false;
  /** It has said that it is stopping. Its copies count until it is dropped, so a restart sets off no repair. */
  stopping = false;
  sweptBelow = 0n;
  /** It has swept once, so every file on it that can ever count is in the view. */
  hasSwept = false;
  lastSequence = 0n;
  dropsSent = 0n;
  /** Kept by the namespace. */
  files = 0;
  heardAtMs: number;
  private failedAtMs = -Infinity;
  private readonly lifetime: AbortController;

  constructor(
    identity: MemberIdentity,
    public disk: DiskUse,
    readonly client: StoreClient,
    private readonly clock: Clock,
    private readonly heartbeatMs: number,
    term: AbortSignal,
  ) {
    ({ id: this.id, runId: this.runId, session: this.session, address: this.address, zone: this.zone } = identity);
    this.heardAtMs = clock.nowMs();
    this.lifetime = scope(term);
  }

  /** Aborts when the member is dropped or the term ends. */
  get signal(): AbortSignal {
    return this.lifetime.signal;
  }

  /** Not dropped yet, but better avoided: it is stopping, has missed a beat, or failed a call since the last one. */
  get suspect(): boolean {
    if (this.stopping) return true;
    return this.failedAtMs >= this.heardAtMs || this.clock.nowMs() - this.heardAtMs > 1.5 * this.heartbeatMs;
  }

  get justFailed(): boolean {
    return this.stopping || this.clock.nowMs() - this.failedAtMs < RETRY_MS;
  }

  heard(disk?: DiskUse): void {
    this.heardAtMs = this.clock.nowMs();
    if (disk) this.disk = disk;
  }

  noteFailure(error: unknown): void {
    if (hasCode(error, "no_space") || isConnectionFailure(error)) this.failedAtMs = this.clock.nowMs();
  }

  end(reason: CairnError): void {
    this.lifetime.abort(reason);
  }
}
