import type { MessageInitShape } from "@bufbuild/protobuf";
import { type Deferred, deferred, ignore, Notifier, onAbort, scope, sleep } from "../../core/async.js";
import { encodedSizeBound } from "../../core/entry.js";
import { CairnError } from "../../core/errors.js";
import { pagesOf } from "../../core/pages.js";
import type { Runtime } from "../../core/runtime.js";
import { PROTOCOL_LEVEL, type SeenState } from "../../core/term.js";
import { DiskRefusal } from "../../disk/causes.js";
import { diskToWire, type DiskTrouble, oracleStateFromWire, oracleStateToWire, required } from "../../proto/convert.js";
import type { RegisterFilesAndTombstonesRequestSchema } from "../../proto/gen/cairn/v1/nameserver_pb.js";
import type { NameServerClient } from "../../rpc/peers.js";
import type { Space } from "../blobs/space.js";
import type { DiskHealth } from "../disk/health.js";
import type { Argument, CommandName, Result } from "../index/commands.js";
import type { EntryIndex } from "../index/entry-index.js";
import type { EntryChange } from "../index/tables.js";
import type { Feed } from "./feed.js";
import type { Fencing } from "./fencing.js";
import type { Keeping } from "./keeping.js";
import { inventoryPages, MAX_QUEUED_CHANGES, toReport } from "./reports.js";

const CALL_TIMEOUT_MS = 30_000;
const ANNOUNCEMENT_TIMEOUT_MS = 1000;
const HUNG_DISK_MS = 30_000;
const REFUSED_RETRY_MS = 250;

export interface RegistrationParts {
  readonly runtime: Runtime;
  readonly index: EntryIndex;
  readonly fencing: Fencing;
  readonly keeping: Keeping;
  readonly space: Space;
  readonly health: DiskHealth;
  readonly address: string;
  readonly runId: string;
  readonly heartbeatMs: number;
  readonly zone?: string;
}

/** A feed that the leader opened while it stood by, and the id of its term. */
export interface Resumption {
  readonly feed: Feed;
  readonly termId: string;
}

interface Queued {
  readonly change: EntryChange;
  readonly acknowledged?: Deferred<boolean>;
}

/**
 * One registration with one leader: the inventory, then every later change in order, with heartbeats beside them.
 * Any failure ends it, because after a lost report only a new inventory can make the leader's view right.
 */
export class Registration {
  readonly session: string;
  private readonly lifetime: AbortController;
  private readonly changes: Notifier;
  private readonly queue: Queued[] = [];
  private lastDrop = 0n;
  private queuedCount = 0;
  private appliedCount = 0;
  private accepted = false;
  private stopping = false;
  /** As of the last beat. A change is not left to wait for the next. */
  private troubleTold: DiskTrouble | undefined;

  constructor(
    private readonly parts: RegistrationParts,
    private readonly leader: NameServerClient,
    private readonly resumption: Resumption | undefined,
    signal: AbortSignal,
  ) {
    this.session = parts.runtime.randomId();
    this.lifetime = scope(signal);
    this.changes = new Notifier(parts.runtime.clock);
    onAbort(this.lifetime.signal, () =>
      this.queue.splice(0).forEach(({ acknowledged }) => acknowledged?.resolve(false)),
    );
  }

  get registered(): boolean {
    return this.accepted && !this.lifetime.signal.aborted;
  }

  /** Resolves once the store has flushed what the leader's answer says of the term. */
  async untilAccepted(): Promise<void> {
    await this.changes.until(() => this.accepted, { signal: this.lifetime.signal });
  }

  /** Ends only by failing. */
  async run(onAccepted: () => void): Promise<never> {
    const { signal } = this.lifetime;
    try {
      // If the disk refuses this, so will the leader the store, but it will have heard why.
      await this.parts.fencing.learnFromLeader(this.leader, this.parts.address, signal).catch(unlessRefused);
      const askedAtMs = this.parts.runtime.clock.nowMs();
      const answer = await this.leader.registerFilesAndTombstones(this.inventory(), { signal });
      const { state, heartbeatMs, warning, wallMs } = answer;
      this.parts.keeping.noteLeaderClock(wallMs, askedAtMs);
      if (warning) this.parts.runtime.log.error({ cause: warning }, "this store may be on the wrong directory");
      return await Promise.race([
        this.accept(oracleStateFromWire(state), onAccepted).then(() => this.sendReports()),
        this.sendHeartbeats(Math.min(heartbeatMs, this.parts.heartbeatMs)),
      ]);
    } finally {
      this.lifetime.abort(ENDED);
    }
  }

  end(reason: CairnError): void {
    this.lifetime.abort(reason);
  }

  /** Resolves to whether the leader acknowledged the last of the changes. During the inventory it is false at once. */
  report(all: readonly EntryChange[]): Promise<boolean> {
    const changes = all.filter(({ expired }) => !expired);
    if (this.queue.length > MAX_QUEUED_CHANGES)
      this.end(new CairnError("unavailable", "Too many reports are waiting."));
    if (changes.length === 0 || this.lifetime.signal.aborted) return Promise.resolve(false);
    const acknowledged = this.accepted ? deferred<boolean>() : undefined;
    for (const change of changes) this.queue.push(change === changes.at(-1) ? { change, acknowledged } : { change });
    this.queuedCount += changes.length;
    this.changes.notify();
    return acknowledged?.promise ?? Promise.resolve(false);
  }

  /**
   * Rule 9 (fencing): commits an order of this registration's leader. Nothing comes between the check and the queueing,
   * so the next registration's inventory shows the effect of every order that was not refused.
   */
  async commitOrder<Name extends CommandName>(name: Name, argument: Argument<Name>): Promise<Result<Name>> {
    if (!this.registered) throw registrationEnded();
    return (await this.parts.index.commit(name, argument)).result;
  }

  /** A Drop that came twice could remove a copy that the leader has made again since. */
  checkDropSequence(sequence: bigint): void {
    if (sequence <= this.lastDrop) throw new CairnError("invalid", "The Drop is a repeat, or was overtaken.");
    this.lastDrop = sequence;
  }

  /** Resolves once the leader has applied every change so far. */
  async flushed(): Promise<void> {
    const count = this.queuedCount;
    await this.changes.until(() => this.appliedCount >= count, { signal: this.lifetime.signal });
  }

  /** Resolves once the leader knows, or has had its chance. Reports go on, for the writes that are under way. */
  async announceStop(): Promise<void> {
    this.stopping = true;
    if (this.registered) await this.beat(ANNOUNCEMENT_TIMEOUT_MS).catch(ignore);
  }

  /** While its disk refuses the term, the store can be read from, but it reports nothing and obeys no order. */
  private async accept(state: SeenState, onAccepted: () => void): Promise<void> {
    const { fencing, runtime } = this.parts;
    const { signal } = this.lifetime;
    while (!(await fencing.remember(state).then(() => true, unlessRefused)))
      await sleep(runtime.clock, REFUSED_RETRY_MS, signal);
    signal.throwIfAborted();
    this.accepted = true;
    this.changes.notify();
    onAccepted();
  }

  /** A marked feed stands in for the pages. Either way, the changes made meanwhile are replayed afterwards. */
  private async *inventory(): AsyncGenerator<MessageInitShape<typeof RegisterFilesAndTombstonesRequestSchema>> {
    const { index, space, address, zone, runId, runtime } = this.parts;
    // Queued behind whatever an earlier registration was still told to do, so that the inventory shows its effect.
    const marked = await this.resumption?.feed.mark(this.session).catch(unlessRefused);
    if (!marked) await index.commit("remember", required(index.state.seen, "cluster")).catch(unlessRefused);
    const seen = required(marked ?? index.state.seen, "cluster");
    this.troubleTold = this.parts.health.trouble;
    const header = {
      storeId: index.state.storeId,
      runId,
      session: this.session,
      address,
      zone,
      level: PROTOCOL_LEVEL,
      disk: diskToWire(space.use),
      seen: oracleStateToWire(seen),
      resumeInTerm: marked ? this.resumption?.termId : "",
    };
    yield { part: { case: "header", value: header } };
    if (!marked)
      for await (const reports of inventoryPages(index, () => seen.minver, runtime.clock, this.lifetime.signal))
        yield { part: { case: "page", value: { reports } } };
    yield { part: { case: "complete", value: true } };
  }

  private async sendReports(): Promise<never> {
    const { session } = this;
    const { signal } = this.lifetime;
    for (let sequence = 1n; ; sequence++) {
      await this.changes.until(() => this.queue.length > 0, { signal });
      const [page = []] = pagesOf(this.queue, ({ change }) => encodedSizeBound(change.entry));
      const request = {
        session,
        sequence,
        reports: page.map(({ change }) => toReport(change)),
        disk: diskToWire(this.parts.space.use),
      };
      const response = await this.leader.addFileOrTombstone(request, { signal, timeoutMs: CALL_TIMEOUT_MS });
      for (const [position, { acknowledged }] of this.queue.splice(0, page.length).entries())
        acknowledged?.resolve(response.acknowledged[position] ?? false);
      this.appliedCount += page.length;
      this.changes.notify();
    }
  }

  private async sendHeartbeats(intervalMs: number): Promise<never> {
    const { index, health } = this.parts;
    const { signal } = this.lifetime;
    for (;;) {
      await health.changes.until(() => health.trouble !== this.troubleTold, { signal, timeoutMs: intervalMs });
      // While it beats, the leader keeps sending it writes and waiting for them.
      if (index.stalledMs > HUNG_DISK_MS) throw new CairnError("unavailable", "The disk has stopped answering.");
      await this.beat(CALL_TIMEOUT_MS);
    }
  }

  private async beat(timeoutMs: number): Promise<void> {
    const { space, health, fencing, keeping, runtime } = this.parts;
    this.troubleTold = health.trouble;
    const request = { session: this.session, disk: diskToWire(space.use), stopping: this.stopping };
    const askedAtMs = runtime.clock.nowMs();
    const { state, wallMs } = await this.leader.heartBeat(request, { signal: this.lifetime.signal, timeoutMs });
    keeping.noteLeaderClock(wallMs, askedAtMs);
    // Not awaited: a slow disk must not make the next beat late.
    fencing.remember(oracleStateFromWire(state)).catch(ignore);
  }
}

export function unlessRefused(error: unknown): undefined {
  if (!(error instanceof DiskRefusal)) throw error;
}

export function registrationEnded(): CairnError {
  return new CairnError("unavailable", "The command is for a registration that has ended.", { reason: "unregistered" });
}

const ENDED = new CairnError("unavailable", "The store's registration has ended.");
