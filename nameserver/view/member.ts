import type { Assert } from "../../core/assert.js";
import { scope } from "../../core/async.js";
import { type CairnError, hasCode, isConnectionFailure } from "../../core/errors.js";
import type { Clock, Runtime } from "../../core/runtime.js";
import type { DiskUse } from "../../proto/convert.js";
import type { Peers, StoreClient } from "../../rpc/peers.js";
import { Probe } from "./probe.js";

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

/**
 * A member goes through these in order, unless it is dropped first.
 *
 * - registering: its inventory is arriving.
 * - registered: the namespace has all of its entries that are not below /minver.
 * - readmitted: the leader has tried once to revive its files below /minver, so repair waits for them no longer.
 * - swept: nothing on it was left below /minver at some moment, so the namespace has every entry that can ever count.
 */
const PHASES = ["registering", "registered", "readmitted", "swept"] as const;

type Phase = (typeof PHASES)[number];

interface MemberParts {
  readonly runtime: Runtime;
  readonly settings: { readonly heartbeatMs: number };
  readonly peers: Peers;
  readonly assert: Assert;
  /** Aborts when the term ends. */
  readonly signal: AbortSignal;
}

/** Whether the text can be a store's id, run id or session. */
export function isId(text: string): boolean {
  return /^[\w-]{1,64}$/.test(text);
}

/** One registration of one store. A store that registers again is a new member. */
export class Member implements MemberIdentity {
  readonly id: string;
  readonly runId: string;
  readonly session: string;
  readonly address: string;
  readonly zone: string | undefined;
  readonly client: StoreClient;
  readonly probe: Probe;
  /** Kept by the namespace. */
  files = 0;

  private phase: Phase = "registering";
  private isDraining = false;
  private isStopping = false;
  private sweptMinver = 0n;
  private reportSequence = 0n;
  private dropSequence = 0n;
  private heardAtMs: number;
  private failedAtMs = -Infinity;
  private unwritableSinceMs: number | undefined;
  private readonly clock: Clock;
  private readonly lifetime: AbortController;

  constructor(
    identity: MemberIdentity,
    private diskUse: DiskUse,
    private readonly view: MemberParts,
  ) {
    ({ id: this.id, runId: this.runId, session: this.session, address: this.address, zone: this.zone } = identity);
    this.client = view.peers.store(identity.address);
    this.clock = view.runtime.clock;
    this.heardAtMs = this.clock.nowMs();
    this.noteHeard(diskUse);
    this.lifetime = scope(view.signal);
    const { signal } = this;
    this.probe = new Probe(() => view.peers.health(this.address).check({}, { signal }), this.clock, signal);
  }

  /** Aborts when the member is dropped or the term ends. */
  get signal(): AbortSignal {
    return this.lifetime.signal;
  }

  get registered(): boolean {
    return this.phase !== "registering";
  }

  get readmitted(): boolean {
    return this.phase === "readmitted" || this.phase === "swept";
  }

  get hasSwept(): boolean {
    return this.phase === "swept";
  }

  /** The /minver of its latest sweep. */
  get sweptBelow(): bigint {
    return this.sweptMinver;
  }

  /** As the roster has it. */
  get draining(): boolean {
    return this.isDraining;
  }

  /** It has said that it is stopping. Its copies count until it is dropped, so a restart sets off no repair. */
  get stopping(): boolean {
    return this.isStopping;
  }

  get disk(): DiskUse {
    return this.diskUse;
  }

  /** The number of the last batch of its reports that the leader has applied. */
  get lastSequence(): bigint {
    return this.reportSequence;
  }

  get silentMs(): number {
    return this.clock.nowMs() - this.heardAtMs;
  }

  /** Not dropped yet, but better avoided: it is stopping, has missed a ping or a beat, or failed a call since its last beat. */
  get suspect(): boolean {
    const missedBeat = this.silentMs > 1.5 * this.view.settings.heartbeatMs;
    return this.isStopping || this.probe.unanswered || missedBeat || this.failedAtMs >= this.heardAtMs;
  }

  /** Its disk has worse trouble than a lack of room, so it is not even given tombstones. */
  get ailing(): boolean {
    const { problem, full, unwritable } = this.diskUse;
    return problem !== undefined && (!full || unwritable === true);
  }

  /** For how long its index has been taking nothing. */
  get unwritableMs(): number {
    return this.unwritableSinceMs === undefined ? 0 : this.clock.nowMs() - this.unwritableSinceMs;
  }

  /** It is given no copy to make for the moment. */
  get justFailed(): boolean {
    return this.isStopping || this.ailing || this.clock.nowMs() - this.failedAtMs < RETRY_MS;
  }

  /** Does nothing if the member has got that far already. */
  advanceTo(phase: Phase): void {
    const steps = PHASES.indexOf(phase) - PHASES.indexOf(this.phase);
    this.view.assert(steps <= 1, "a store registers, is readmitted and sweeps in that order");
    if (steps === 1) this.phase = phase;
  }

  noteSwept(minver: bigint): void {
    this.advanceTo("swept");
    this.sweptMinver = minver;
  }

  /** For `Membership` alone, which then has the namespace follow. */
  setDraining(draining: boolean): void {
    this.isDraining = draining;
  }

  noteStopping(): void {
    this.isStopping = true;
  }

  noteReportsApplied(sequence: bigint): void {
    this.view.assert(
      sequence === this.reportSequence + 1n,
      "a store's reports are applied in order, with none missing",
    );
    this.reportSequence = sequence;
  }

  nextDropSequence(): bigint {
    return ++this.dropSequence;
  }

  noteHeard(disk?: DiskUse): void {
    this.heardAtMs = this.clock.nowMs();
    if (disk) this.noteDisk(disk);
  }

  /** Unlike a heartbeat, this is no sign of health. */
  noteDisk(disk: DiskUse): void {
    this.diskUse = disk;
    this.unwritableSinceMs = disk.unwritable ? (this.unwritableSinceMs ?? this.clock.nowMs()) : undefined;
  }

  noteFailure(error: unknown): void {
    if (hasCode(error, "no_space") || isConnectionFailure(error)) this.failedAtMs = this.clock.nowMs();
  }

  end(reason: CairnError): void {
    this.lifetime.abort(reason);
  }
}
