import { CairnError } from "../../core/errors.js";
import type { CollectionSchedule } from "../collection/schedule.js";
import type { Lookup } from "../reads/lookup.js";
import type { Repair } from "../repair/repair.js";
import type { LeaderView } from "../view/leader-view.js";
import type { Granting } from "../writes/granting.js";

export interface HistoryParts {
  readonly view: LeaderView;
  readonly repair: Repair;
  readonly lookup: Lookup;
  readonly granting: Granting;
  readonly collection: CollectionSchedule;
}

/** Afterwards no write from before can still surface, be it a client's or the leader's own. `what` begins a sentence. */
export async function passEarlierWrites({ collection }: HistoryParts, what: string): Promise<void> {
  const blocker = await collection.passAll();
  if (blocker !== undefined)
    throw new CairnError("unavailable", `${what} needs a round of collection, but ${blocker}.`, { reason: "declined" });
}
