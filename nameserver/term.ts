import { CollectionSchedule } from "./collection/schedule.js";
import { type AdminHandlers, adminHandlers } from "./handlers/admin.js";
import { type ClientHandlers, clientHandlers } from "./handlers/client.js";
import { type CredentialHandlers, credentialHandlers } from "./handlers/credentials.js";
import { type HistoryHandlers, historyHandlers } from "./handlers/history.js";
import { type StoreHandlers, storeHandlers } from "./handlers/store.js";
import { type VersionHandlers, versionHandlers } from "./handlers/versions.js";
import { Announcer } from "./history/announcer.js";
import { PurgesInDoubt } from "./history/purge.js";
import { Timekeeper } from "./history/timekeeper.js";
import { Upkeep } from "./history/upkeep.js";
import { Drains } from "./moves/drain.js";
import { Rebalancer } from "./moves/rebalancer.js";
import { Lookup } from "./reads/lookup.js";
import { Repair } from "./repair/repair.js";
import { ReplicaChange } from "./roster/replica-change.js";
import { Trimming } from "./repair/trimming.js";
import { ZonePromise } from "./roster/zone-promise.js";
import { UnwritableStores } from "./roster/unwritable.js";
import { Vouching } from "./roster/vouching.js";
import { WriteOffs } from "./roster/write-off.js";
import type { Mirror } from "./standby/mirror.js";
import { Takeover } from "./standby/takeover.js";
import { VersionUpkeep } from "./versions/upkeep.js";
import { Versioning } from "./versions/versioning.js";
import { runInBackground } from "./view/background.js";
import { LeaderView, type TermParts } from "./view/leader-view.js";
import type { Member } from "./view/member.js";
import { Granting } from "./writes/granting.js";

export type LeaderHandlers = ClientHandlers &
  HistoryHandlers &
  VersionHandlers &
  CredentialHandlers &
  StoreHandlers &
  AdminHandlers;

export type OnTakeover = (view: LeaderView, resumed: readonly Member[]) => void;

export interface Leader {
  readonly view: LeaderView;
  readonly handlers: LeaderHandlers;
  /** Takes over, and then does the background work. The term is over when it resolves or rejects. */
  run(onTakeover?: OnTakeover): Promise<void>;
}

/** Puts together everything that lasts for one term. `mirror` is what the nameserver kept as a standby. */
export function assembleLeader(parts: TermParts, mirror: Mirror, address: string): Leader {
  const view = new LeaderView(parts);
  const takeover = new Takeover(view, mirror);
  const vouching = new Vouching(view);
  const repair = new Repair(view);
  const collection = new CollectionSchedule(view, repair);
  const rebalancer = new Rebalancer(view, repair);
  const drains = new Drains(view, rebalancer, collection);
  const replicaChange = new ReplicaChange(view);
  const zonePromise = new ZonePromise(view);
  const trimming = new Trimming(view, (path) => rebalancer.isMoving(path));
  const lookup = new Lookup(view, repair);
  const granting = new Granting(view, lookup, repair, collection);
  const history = { view, repair, lookup, granting, collection };
  const announcer = new Announcer(view);
  const timekeeper = new Timekeeper(history);
  const versioning = new Versioning(history, announcer);
  const historyTasks = { announcer, timekeeper, purges: new PurgesInDoubt(history) };
  const tasks = [
    repair,
    collection,
    trimming,
    rebalancer,
    drains,
    replicaChange,
    zonePromise,
    new WriteOffs(view),
    new UnwritableStores(view),
    announcer,
    timekeeper,
    new Upkeep(history, timekeeper),
    new VersionUpkeep(history, timekeeper, versioning),
  ];

  async function work(onTakeover?: OnTakeover): Promise<never> {
    await takeover.run(onTakeover);
    return Promise.race(tasks.map((task) => runInBackground(view, task)));
  }

  return {
    view,
    handlers: {
      ...clientHandlers(history, versioning),
      ...historyHandlers(history, historyTasks),
      ...versionHandlers(history, historyTasks, versioning),
      ...credentialHandlers(history),
      ...storeHandlers(view, takeover, vouching),
      ...adminHandlers(view, { collection, repair, rebalancer, drains, replicaChange, zonePromise, vouching }, address),
    },
    run: (onTakeover) => Promise.race([view.lease.keep(() => view.changes.notify()), work(onTakeover)]),
  };
}
