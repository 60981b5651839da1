import { parseAddress } from "../../core/address.js";
import { CairnError } from "../../core/errors.js";
import { absentFrom, areAllAbsentLost, disprovesMinver } from "../../core/quorum.js";
import type { OracleState } from "../../proto/gen/cairn/v1/common_pb.js";
import type { ConfirmMinverRequest } from "../../proto/gen/cairn/v1/nameserver_pb.js";
import type { LeaderView } from "../view/leader-view.js";
import { describeProblem } from "../view/serving.js";

const PATIENCE_MS = 2000;

/**
 * Rule 13 (vouching): a /minver that no round set would expire every file, so a leader tells stores of the one that it
 * found only once a store has vouched for it. A store takes /minver from the oracle only if a leader has bumped it
 * that far, and a round bumps so many stores that every complete view includes one.
 */
export class Vouching {
  private vouched: boolean;
  private toldOfLoss = false;
  /** The ids of the stores that have asked, and have not been bumped to /minver. */
  private readonly storesBehind = new Set<string>();

  constructor(private readonly view: LeaderView) {
    this.vouched = view.znodes.minver === 0n;
  }

  /** What a registering store has seen. */
  hearFrom(seen: OracleState | undefined): void {
    const { term, minver } = this.view.znodes;
    if (seen?.term?.clusterId === term.clusterId && seen.minver >= minver) this.believe();
  }

  /** The operator has declared a store lost in this very term. */
  noteDeclaredLoss(): void {
    this.toldOfLoss = true;
  }

  /** For a store that has not been bumped to /minver. Resolves if it is to believe that. */
  async confirm({ clusterId, storeId, address, believed }: ConfirmMinverRequest, signal: AbortSignal): Promise<void> {
    const { view } = this;
    const { znodes, changes } = view;
    parseAddress(address);
    if (clusterId !== znodes.term.clusterId) throw new CairnError("denied", "This nameserver leads another cluster.");
    if (believed >= znodes.minver) this.believe();
    else if (znodes.roster.stores.includes(storeId)) this.storesBehind.add(storeId);
    if (!this.vouched) this.judgeUnvouched();
    await changes.until(() => this.vouched || view.gates.problem !== undefined, { signal, timeoutMs: PATIENCE_MS });
    if (view.gates.problem !== undefined)
      throw new CairnError("denied", `The leader refuses to serve: ${describeProblem(view.gates.problem)}.`);
    if (this.vouched) return;
    const remedy = disprovesMinver(znodes.roster, this.storesBehind)
      ? 'it cannot be right, so run "cairn admin recover"'
      : 'bring one back, or run "cairn admin forget" for each that is lost';
    const problem = `it is behind /minver (${znodes.minver}), which no store has vouched for; ${remedy}`;
    view.members.showRefusal(storeId, address, problem);
    throw new CairnError("unavailable", `The leader refuses the store at ${address}: ${problem}.`);
  }

  private believe(): void {
    this.vouched = true;
    this.view.changes.notify();
  }

  private judgeUnvouched(): void {
    const { view } = this;
    const { minver, roster } = view.znodes;
    const heard = [...this.storesBehind];
    if (absentFrom(roster, heard).length > 0) {
      if (!areAllAbsentLost(roster, heard)) return;
      // The stores that are left may all have missed a real round, and doubting it would revive deleted files. It
      // takes the operator's own word that the rest are lost, since whoever wrote /minver can write /roster too.
      if (!disprovesMinver(roster, heard)) return this.toldOfLoss ? this.believe() : undefined;
    }
    if (view.gates.problem !== undefined) return;
    const problem = `/minver is ${minver}, and no round of collection has brought any store that far`;
    view.runtime.log.error({ cause: problem }, "/minver cannot be right; refusing to serve");
    view.gates.refuseToServe(problem);
  }
}
