import type { MessageInitShape } from "@bufbuild/protobuf";
import { sleep } from "../../core/async.js";
import { messageOf } from "../../core/errors.js";
import { describeKey, fileOf } from "../../core/hidden.js";
import { KiB, SMALL_TRANSFER_BYTES } from "../../core/limits.js";
import { isWriteQuorum } from "../../core/quorum.js";
import { SERVER_DEFAULTS } from "../../core/server-defaults.js";
import type { RebalanceStatusSchema } from "../../proto/gen/cairn/v1/nameserver_pb.js";
import { soundHolders } from "../namespace/namespace.js";
import { isFirstRelative } from "../namespace/relatives.js";
import { Balance } from "../placement/fullness.js";
import { type Move, planMove } from "../placement/move-plan.js";
import { hasRoom } from "../placement/placement.js";
import { shuffled } from "../placement/repair-plan.js";
import { orderCopy } from "../repair/orders.js";
import type { Repair } from "../repair/repair.js";
import { trim } from "../repair/trimming.js";
import type { BackgroundTask, Rest } from "../view/background.js";
import type { LeaderView } from "../view/leader-view.js";
import type { Member } from "../view/member.js";
import { companyOf, followingMove } from "./company.js";
import { countPoorlySpread, type Goal, goalsOf } from "./goals.js";

/** Against the rate limit, even the smallest move counts as this much. */
const SMALLEST_COST_BYTES = 64 * KiB;
/** A batch takes about this much of the rate limit's time, and has room for four large moves or many small ones. */
const BATCH_MS = 250;
const BATCH_LOAD = 64;
const LARGE_MOVE_LOAD = 16;
const PATHS_PER_BATCH = 250;
const REST_MS = 250;
const PATHS_PER_REST_MS = 50;

/** The keys of the entries that are to make the same move. */
interface Followers {
  readonly move: Move<Member>;
  readonly keys: readonly string[];
}

/** A walk that found nothing to move. It holds until it is repeated, or the stores change. */
interface DeadEnd {
  readonly membersChange: AbortSignal;
  readonly retryAtMs: number;
  readonly firstPath: string | undefined;
}

/**
 * Moves copies, one batch at a time. A move is an ordinary copy and then an ordinary trim, so wherever it is cut
 * short it leaves nothing worse than a surplus copy. Stores report their use with each change, so every batch is
 * planned on figures that include the one before.
 */
export class Rebalancer implements BackgroundTask {
  readonly name = "moves";
  private readonly moving = new Set<string>();
  private readonly goals: readonly Goal[];
  private readonly deadEnds = new Map<Goal["name"], DeadEnd>();
  /** A walk that was cut short goes on where it was, or the first paths would be looked at again and again. */
  private readonly unfinished = new Map<Goal["name"], Iterator<string>>();
  private nextBatchMs = 0;
  private movesMade = 0;
  private bytesMoved = 0;

  constructor(
    private readonly view: LeaderView,
    private readonly repair: Repair,
  ) {
    this.goals = goalsOf(view);
  }

  get status(): MessageInitShape<typeof RebalanceStatusSchema> {
    const { view } = this;
    const open = this.goals.some((goal) => goal.isOpen() && !this.deadEndOf(goal.name));
    const draining = view.znodes.roster.draining !== undefined;
    const balanced = view.gates.mayMove && !open && !draining && this.moving.size === 0;
    return {
      balanced,
      bytesToMove: BigInt(balanced ? 0 : new Balance(view.members.registered).bytesToMove),
      bytesMoved: BigInt(this.bytesMoved),
      movesUnderWay: this.moving.size,
      movesMade: BigInt(this.movesMade),
      poorlySpread: BigInt(countPoorlySpread(view)),
      blocker: balanced
        ? undefined
        : (this.blocker ?? (draining || this.enabled ? undefined : "--rebalance-rate is 0")),
    };
  }

  /** What holds up a drain's moves, in words. */
  get blocker(): string | undefined {
    const { view } = this;
    if (!view.gates.mayMove) return "the leader is waiting for stores";
    if (this.repair.busy) return "repair comes first";
    const path = this.deadEndOf("drain")?.firstPath;
    const winner = path === undefined ? undefined : view.namespace.winner(path);
    if (!winner?.holders.some(({ draining }) => draining)) return undefined;
    if (soundHolders(winner).length === 0) return `every copy of ${describeKey(winner.entry.path)} is damaged`;
    const fits = (store: Member): boolean =>
      !store.draining && !winner.holders.includes(store) && hasRoom(store, winner.entry.size);
    return view.members.registered.some(fits) ? undefined : `no other store can take ${describeKey(winner.entry.path)}`;
  }

  /** Trimming leaves such a path alone, since the move drops the surplus copy itself. */
  isMoving(path: string): boolean {
    return this.moving.has(path);
  }

  /** Whether a goal is open takes too much work to ask at every change, so each step asks. */
  isDue(): boolean {
    return true;
  }

  async step(membersChange: AbortSignal): Promise<Rest> {
    for (const goal of this.goals) if (this.needsWalk(goal)) await this.walk(goal, membersChange);
    return { ms: REST_MS };
  }

  private get enabled(): boolean {
    return this.view.settings.rebalanceBytesPerSecond > 0;
  }

  private get bytesPerMs(): number {
    return (this.view.settings.rebalanceBytesPerSecond || SERVER_DEFAULTS.rebalanceRate) / 1000;
  }

  private deadEndOf(name: Goal["name"]): DeadEnd | undefined {
    const deadEnd = this.deadEnds.get(name);
    return deadEnd?.membersChange.aborted ? undefined : deadEnd;
  }

  private needsWalk({ name, isOpen }: Goal): boolean {
    if (!isOpen()) this.deadEnds.delete(name);
    else if (this.enabled || name === "drain")
      return this.view.runtime.clock.nowMs() >= (this.deadEndOf(name)?.retryAtMs ?? 0);
    return false;
  }

  private async walk(goal: Goal, membersChange: AbortSignal): Promise<void> {
    const { view } = this;
    const { changes, runtime, signal } = view;
    let [walked, conclusive] = [0, !this.unfinished.has(goal.name)];
    const paths = this.unfinished.get(goal.name) ?? goal.paths();
    this.unfinished.set(goal.name, paths);
    let firstPath: string | undefined;
    for (let ended = false; !ended;) {
      const paceMs = this.nextBatchMs - runtime.clock.nowMs();
      await sleep(runtime.clock, Math.max(0, paceMs), signal);
      await changes.until(() => membersChange.aborted || (view.gates.mayMove && !this.repair.busy), { signal });
      if (membersChange.aborted || !view.gates.mayMove || !goal.isOpen()) return;

      const batch = this.planBatch(paths);
      ended = batch.ended;
      walked += batch.walked.length;
      firstPath ??= batch.walked[0];
      conclusive &&=
        batch.moves.length === 0 && !view.members.registered.some((store) => store.suspect || store.justFailed);
      if (batch.moves.length === 0) continue;
      this.deadEnds.delete(goal.name);
      this.nextBatchMs = runtime.clock.nowMs() + batch.costBytes / this.bytesPerMs;
      await this.carryOut(batch.moves);
      await this.bringAlong(batch.followers, membersChange);
    }
    this.unfinished.delete(goal.name);
    const retryAtMs = runtime.clock.nowMs() + walked * goal.restMsPerPath;
    if (conclusive) this.deadEnds.set(goal.name, { membersChange, retryAtMs, firstPath });
    else await changes.until(() => membersChange.aborted, { signal, timeoutMs: walked / PATHS_PER_REST_MS });
  }

  private planBatch(paths: Iterator<string>): {
    moves: Move<Member>[];
    followers: Followers[];
    costBytes: number;
    walked: string[];
    ended: boolean;
  } {
    const { namespace, replicas, quorum } = this.view;
    const { registered } = this.view.members;
    const balance = new Balance(registered);
    const batch = {
      moves: [] as Move<Member>[],
      followers: [] as Followers[],
      costBytes: 0,
      walked: [] as string[],
      ended: false,
    };
    const files = new Set<string>();
    let load = 0;
    while (load < BATCH_LOAD && batch.costBytes < BATCH_MS * this.bytesPerMs && batch.walked.length < PATHS_PER_BATCH) {
      const next = paths.next();
      if (next.done) return { ...batch, ended: true };
      batch.walked.push(next.value);
      const winner = namespace.winner(next.value);
      if (!winner || files.has(fileOf(next.value)) || !this.view.mayCopy(winner.entry)) continue;
      // Only the first of a file's entries moves to even out the stores, and it weighs as much as all of them.
      const mayEven = isFirstRelative(namespace, next.value);
      if (!planMove(winner, balance, replicas, mayEven ? undefined : 0)) continue;
      const { keys, weightBytes } = companyOf(namespace, winner);
      const move = planMove(winner, balance, replicas, mayEven ? weightBytes : 0);
      if (!move || !isWriteQuorum(move.keep, quorum) || !(this.enabled || move.from.draining)) continue;
      const { size } = move.entry;
      balance.noteMove(move.from, move.to, weightBytes);
      batch.moves.push(move);
      if (keys.length > 0) batch.followers.push({ move, keys });
      files.add(fileOf(next.value));
      batch.costBytes += Math.max(size, SMALLEST_COST_BYTES);
      load += size > SMALL_TRANSFER_BYTES ? LARGE_MOVE_LOAD : 1;
    }
    return batch;
  }

  /** One of each file's relatives at a time, since each is to share the bytes of those before it. */
  private async bringAlong(followers: readonly Followers[], membersChange: AbortSignal): Promise<void> {
    const { namespace, gates } = this.view;
    for (let turn = 0; followers.some(({ keys }) => turn < keys.length); turn++) {
      if (membersChange.aborted || !gates.mayMove) return;
      // Rule 3 (seal): an order vouches that its entry wins now, so each is looked up anew.
      const moves = followers.flatMap(
        ({ move, keys }) => followingMove(namespace.winner(keys[turn] ?? ""), move) ?? [],
      );
      await this.carryOut(moves.filter(({ entry }) => this.view.mayCopy(entry)));
    }
  }

  private async carryOut(moves: readonly Move<Member>[]): Promise<void> {
    for (const { entry } of moves) this.moving.add(entry.path);
    const landed = await Promise.all(moves.map((move) => this.copy(move)));
    const trims = moves
      .filter((_, position) => landed[position])
      .map(({ entry, keep, from }) => ({ entry, keep, drop: [from] }));
    for (const { size } of await trim(this.view, trims)) {
      this.movesMade++;
      this.bytesMoved += size;
    }
    this.moving.clear();
  }

  private async copy({ entry, from, to, keep }: Move<Member>): Promise<boolean> {
    const { runtime } = this.view;
    const holders = [from, ...keep.filter((store) => store !== to)];
    const sources = entry.size === 0 ? [] : shuffled(holders, runtime.random);
    try {
      await orderCopy(this.view, entry, { target: to, sources });
      return true;
    } catch (error) {
      to.noteFailure(error);
      runtime.log.debug({ path: entry.path, target: to.address, cause: messageOf(error) }, "a move failed");
      return false;
    }
  }
}
