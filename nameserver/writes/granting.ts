import { Mutex } from "../../core/async.js";
import { type Entry, type EntryId, maxVersion, type Precondition } from "../../core/entry.js";
import { CairnError, quote } from "../../core/errors.js";
import { historyIdOf } from "../../core/hidden.js";
import type { CollectionSchedule } from "../collection/schedule.js";
import { soundHolders } from "../namespace/namespace.js";
import { type Lookup, partialView, unsettled } from "../reads/lookup.js";
import type { Repair } from "../repair/repair.js";
import type { Grant } from "../view/grants.js";
import type { LeaderView } from "../view/leader-view.js";
import { lineageAfter } from "./lineage.js";

/** A write that was granted this long ago and has not settled is taken for abandoned. */
const ABANDONED_AFTER_MS = 1000;
/** How long after its grant a write may take to reach the last store of its chain. */
const STRAGGLER_MS = 500;
const LONGEST_WAIT_FOR_REPAIR_MS = 20_000;
const MAX_WAITERS = 4096;

export interface ConditionalWrite {
  readonly path: string;
  readonly precondition: Precondition;
  /** It is composed from the file that it replaces. */
  readonly edits: boolean;
  /** Aborts when the caller is gone. A grant that nobody uses costs the next write a round of collection. */
  readonly signal: AbortSignal;
}

/**
 * Rule 6 (acknowledge): a conditional write is granted only when no lower revision of its path can still take
 * effect, or that one could surface between the base and the write. Most often the last write of the path has simply
 * settled. If one is unaccounted for, perhaps on a store that is away, a round of collection moves /minver past it:
 * the round settles it if any registered store has it, and otherwise it can never count.
 */
export class Granting {
  private readonly queues = new Map<string, { mutex: Mutex; waiters: number }>();

  constructor(
    private readonly view: LeaderView,
    private readonly lookup: Lookup,
    private readonly repair: Repair,
    private readonly collection: CollectionSchedule,
  ) {}

  /** Plain writes queue behind conditional ones, which would otherwise never find a busy path at rest. */
  grantPlain<T>(path: string, grant: (version: bigint) => T): Promise<T> {
    const take = (): Promise<T> => this.take(path, grant);
    return this.queues.has(path) ? this.inQueue(path, take) : take();
  }

  /** `grant` gets the path's winner, a tombstone too, at a moment when it meets the precondition for good. */
  grantIf<T>(
    { path, precondition, edits, signal }: ConditionalWrite,
    grant: (version: bigint, base: Entry | undefined) => T,
  ): Promise<T> {
    return this.inQueue(path, async () => {
      signal.throwIfAborted();
      await this.awaitLastGrant(path);
      if (edits) await this.awaitBaseCopies(path);
      for (;;) {
        await this.comeToRest(path, precondition);
        signal.throwIfAborted();
        const granted = await this.take(path, (version) => {
          const base = this.checkedBase(path, precondition);
          return this.unaccountedFor(path, base) === undefined ? { value: grant(version, base) } : undefined;
        });
        if (granted) return granted.value;
      }
    });
  }

  /** For a conditional write that has no chain of the leader's choosing: a delete, or one of the leader's own. */
  grantUnchained(
    path: string,
    precondition: Precondition,
    signal: AbortSignal,
  ): Promise<EntryId & Pick<Entry, "lineage">> {
    return this.grantIf({ path, precondition, edits: false, signal }, (revision, base) => {
      this.view.grants.add(path, revision, 0);
      return { path, revision, lineage: lineageAfter(base, revision) };
    });
  }

  /** Afterwards the write has taken effect or never will. One that is still under way gets a moment to land. */
  async decide(id: EntryId): Promise<void> {
    const { namespace, folders } = this.view;
    await this.awaitLastGrant(id.path);
    if (namespace.isDecided(folders.isKept(id.path) ? historyIdOf(id) : id)) return;
    const blocker = await this.collection.passVersion(id.revision, id.path);
    if (blocker !== undefined)
      throw new CairnError(
        "unavailable",
        `A write of ${quote(id.path)} is in doubt until a round of collection, but ${blocker}.`,
        {
          reason: "declined",
        },
      );
  }

  private take<T>(path: string, grant: (version: bigint) => T): Promise<T> {
    return this.view.versions.takeFor((version) => {
      // Rule 20 (lock): a change may have begun while the grant waited.
      if (this.view.folders.hasErasInDoubt(path))
        throw new CairnError("unavailable", `The versioning of ${quote(path)} is being changed; try again.`, {
          reason: "declined",
        });
      return grant(version);
    });
  }

  private async comeToRest(path: string, precondition: Precondition): Promise<void> {
    const { view } = this;
    if (!view.complete) throw partialView(view, "No condition can be checked");
    await this.lookup.find(path);
    const doubtful = this.unaccountedFor(path, this.checkedBase(path, precondition));
    if (doubtful === undefined) return;
    const blocker = await this.collection.passVersion(doubtful, path);
    if (blocker !== undefined)
      throw new CairnError(
        "unavailable",
        `A conditional write of ${quote(path)} needs a round of collection, but ${blocker}.`,
        { reason: "declined" },
      );
    await this.lookup.find(path);
  }

  private async awaitLastGrant(path: string): Promise<void> {
    const { grants, namespace } = this.view;
    const grant = grants.latest(path);
    if (grant)
      await this.untilAge(
        grant,
        ABANDONED_AFTER_MS,
        () => grants.latest(path) !== grant || namespace.isDecided({ path, revision: grant.version }),
      );
  }

  /** An edit goes only to the stores that hold its base, so one that is left behind here would never catch up. */
  private async awaitBaseCopies(path: string): Promise<void> {
    const { grants, namespace, replicas } = this.view;
    const grant = grants.latest(path);
    if (grant) await this.untilAge(grant, STRAGGLER_MS, () => grants.latest(path) !== grant);
    const winner = namespace.winner(path);
    if (winner && !winner.entry.tombstone && soundHolders(winner).length < replicas)
      await this.repair.copyNow(path, LONGEST_WAIT_FOR_REPAIR_MS);
  }

  private async untilAge(grant: Grant, ageMs: number, condition: () => boolean): Promise<void> {
    const { changes, runtime, signal } = this.view;
    const timeoutMs = grant.atMs + ageMs - runtime.clock.nowMs();
    if (timeoutMs > 0) await changes.until(condition, { signal, timeoutMs });
  }

  private checkedBase(path: string, { absent, revision }: Precondition): Entry | undefined {
    const found = this.lookup.peek(path);
    if (!found.certain) throw unsettled(path);
    const base = found.revision?.entry;
    const file = base?.tombstone ? undefined : base;
    if (absent && file)
      throw new CairnError("condition_failed", `${quote(path)} exists already, at revision ${file.revision}.`);
    if (revision !== 0n && revision !== file?.revision) {
      const found = file ? `is at revision ${file.revision}` : "does not exist";
      throw new CairnError("condition_failed", `${quote(path)} ${found}, and the condition was revision ${revision}.`);
    }
    return base;
  }

  /** The highest version above the base under which a write of the path may exist somewhere and still count. */
  private unaccountedFor(path: string, base: Entry | undefined): bigint | undefined {
    const { grants, znodes, namespace } = this.view;
    // Rule 16 (spare): no earlier round has dealt with this path, so it takes a new one.
    if (znodes.minverOf(path) < znodes.minver) return znodes.minver;
    const reported = namespace.winner(path)?.entry.revision ?? 0n;
    const highest = [grants.latest(path)?.version ?? 0n, znodes.inheritedMaxver, reported].reduce(maxVersion);
    return highest > (base?.revision ?? 0n) && highest >= znodes.minver ? highest : undefined;
  }

  private async inQueue<T>(path: string, work: () => Promise<T>): Promise<T> {
    const queue = this.queues.get(path) ?? { mutex: new Mutex(), waiters: 0 };
    if (queue.waiters >= MAX_WAITERS)
      throw new CairnError("unavailable", `Too many writes are waiting for ${quote(path)}; try again.`, {
        reason: "declined",
      });
    this.queues.set(path, queue);
    queue.waiters++;
    try {
      return await queue.mutex.run(work);
    } finally {
      if (--queue.waiters === 0) this.queues.delete(path);
    }
  }
}
