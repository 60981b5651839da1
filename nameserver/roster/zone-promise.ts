import { areAllAbsentLost, quorumOf } from "../../core/quorum.js";
import type { StoreSite } from "../../core/term.js";
import { countZones } from "../../core/zone.js";
import type { Roster } from "../../oracle/znodes.js";
import type { RosterChange } from "../leadership/roster-changes.js";
import { attempt, type BackgroundTask, type Rest } from "../view/background.js";
import { inBatches } from "../view/batches.js";
import type { LeaderView } from "../view/leader-view.js";
import { awaitQuorum, findRaiseBlocker, promiseWriteQuorum } from "./raising.js";

const RETRY_MS = 1000;

/** Rule 15 (zones): has the roster promise a quorum of zones while the cluster has the zones for it, and not otherwise. */
export class ZonePromise implements BackgroundTask {
  readonly name = "zones";
  /** What the latest try at making the promise gave up on. */
  private shortfall: string | undefined;
  /** `isDue` is asked at every report, and the roster seldom changes. */
  private judged: { roster: Roster; wanted: boolean } | undefined;

  constructor(private readonly view: LeaderView) {}

  /** Why there is no promise, in words. Undefined if there is one, or if nobody would expect one. */
  get blocker(): string | undefined {
    const { roster } = this.view.znodes;
    if (this.made) return undefined;
    if (this.wanted) return this.findBlocker() ?? this.shortfall ?? "not every file has been checked yet";
    const zones = countZones(stayingSites(roster));
    return zones > 1 && zones < roster.replicas
      ? `the stores are in ${zones} zones, and it takes ${roster.replicas}`
      : undefined;
  }

  isDue(): boolean {
    const { quorum, gates } = this.view;
    if (this.wanted) return !this.made && gates.inCommand && this.findBlocker() === undefined;
    return quorum.byZone && gates.inCommand && this.mayEnd;
  }

  async step(): Promise<Rest | undefined> {
    const { view } = this;
    if (!this.isDue()) return undefined;
    if (this.wanted) await attempt(view, this.name, (signal) => this.make(signal));
    else await view.mutexes.removal.run(() => this.end());
    return this.isDue() ? { ms: RETRY_MS, untilMembersChange: true } : undefined;
  }

  private get made(): boolean {
    return this.view.znodes.roster.zonesSince !== undefined;
  }

  private get wanted(): boolean {
    const { roster } = this.view.znodes;
    if (this.judged?.roster !== roster) this.judged = { roster, wanted: hasZonesForPromise(roster) };
    return this.judged.wanted;
  }

  /** Without the promise, a successor could not do without a zone that is away now, nor would that zone hear of the end. */
  private get mayEnd(): boolean {
    const { members, znodes, complete } = this.view;
    const fewAway = members.away.length < znodes.roster.quorum;
    return complete && (fewAway || areAllAbsentLost(znodes.roster, members.registeredIds));
  }

  private findBlocker(): string | undefined {
    // It is of the first release, and may share a machine with any other.
    const unzoned = this.view.members.registered.find(({ zone }) => zone === undefined);
    return unzoned ? `the store at ${unzoned.address} has no zone` : findRaiseBlocker(this.view, true);
  }

  private async make(signal: AbortSignal): Promise<void> {
    const { view } = this;
    const { znodes, mutexes } = view;
    // First, so that no write settles in too few zones on a path that the check has passed. Repair goes by it too.
    view.setWriteQuorum({ ...view.quorum, byZone: true });
    // Nearly all of the waiting is done here, where it holds up no round.
    this.shortfall = await awaitQuorum(view, view.quorum, signal);
    const change = (): RosterChange => ({ zonesSince: Number(znodes.roster.serial) + 1 });
    this.shortfall ??= await mutexes.removal.run(() => promiseWriteQuorum(view, change, signal));
    if (this.made) view.runtime.log.info({ zones: znodes.roster.quorum }, "every write is now in a quorum of zones");
  }

  private async end(): Promise<void> {
    const { view } = this;
    const { namespace, znodes, members, runtime, signal } = view;
    const ended = await view.mutexes.roster.run(async () => {
      if (this.wanted || !this.mayEnd) return false;
      if (this.made) await znodes.changeRoster({ zonesSince: undefined });
      view.setWriteQuorum({ ...view.quorum, byZone: false });
      members.noteChange("writes no longer need a quorum of zones");
      return true;
    });
    if (!ended) return;
    runtime.log.warn({ replicas: view.replicas }, "too few zones are left; writes now need only a quorum of stores");
    for (const { entry } of namespace.withOlder()) namespace.resettle(entry.path);
    for (const walk of [namespace.pathsShortOf(view.quorum.size), namespace.inFewerZonesThan(view.quorum.size)])
      for await (const paths of inBatches(walk, runtime.clock, signal))
        for (const path of paths) namespace.resettle(path);
    view.changes.notify();
  }
}

/** A zone that is merely away still counts, even once it is written off. So only an operator ends the promise. */
function hasZonesForPromise(roster: Roster): boolean {
  const quorum = quorumOf(roster.replicas);
  const staying = stayingSites(roster);
  const onRoster = staying.filter(({ id }) => roster.stores.includes(id));
  return quorum > 1 && countZones(staying) >= roster.replicas && countZones(onRoster) >= quorum;
}

function stayingSites({ sites = [], lost, draining = [] }: Roster): StoreSite[] {
  return sites.filter(({ id, zone }) => zone !== undefined && !lost.includes(id) && !draining.includes(id));
}
