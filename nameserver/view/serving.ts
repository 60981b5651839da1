import { CairnError } from "../../core/errors.js";
import { isWriteQuorum, type Quorum } from "../../core/quorum.js";
import { countZones, siteOf } from "../../core/zone.js";
import type { LeaderView } from "./leader-view.js";
import type { Member } from "./member.js";

/** A call that arrives while the stores are registering is held this long before it is told to try again. */
const START_WAIT_MS = 1000;

export async function awaitServing(view: LeaderView): Promise<void> {
  const { changes, signal } = view;
  await changes.until(() => view.gates.started || view.gates.problem !== undefined, {
    signal,
    timeoutMs: START_WAIT_MS,
  });
  const refusal = (message: string): CairnError => new CairnError("unavailable", message, { reason: "declined" });
  if (view.gates.problem !== undefined)
    throw refusal(`The leader refuses to serve: ${describeProblem(view.gates.problem)}.`);
  if (!view.lease.valid) throw refusal(NO_LEASE);
  if (!view.gates.started) throw refusal(`The leader is waiting for stores to register: ${describeAway(view)}.`);
}

/** Rule 9 (fencing): checked after the work, so that no successor existed at any moment that the answer reflects. */
export function checkStillLeading(view: LeaderView): void {
  if (!view.gates.inCommand) throw new CairnError("unavailable", NO_LEASE);
}

const NO_LEASE = "The leader cannot confirm that it still leads; check that ZooKeeper is running.";

export function tooFewStores(view: LeaderView): CairnError {
  const remedy = view.members.registered.length < view.quorum.size ? "start more" : ZONE_REMEDY;
  return new CairnError("unavailable", `A write needs ${describeShortage(view)}; ${remedy}.`, { reason: "declined" });
}

const ZONE_REMEDY = 'bring another zone back, or declare its stores lost with "cairn admin forget"';

/** What the write quorum takes and what there is, for a sentence. */
export function describeShortage({ members: { registered }, quorum }: LeaderView): string {
  const up = registered.length < quorum.size ? registered.length : countZones(registered);
  return `${describeQuorum(quorum, registered)}, and ${up} ${up === 1 ? "is" : "are"} up`;
}

/** The part of the quorum that these stores fall short of, as "2 stores" or "2 zones". */
export function describeQuorum({ size }: Quorum, stores: readonly Member[]): string {
  return `${size} ${stores.length < size ? "stores" : "zones"}`;
}

/** For a write that has too few stores with room. Undefined unless those whose disks refuse writes would make up for it. */
export function disksInTrouble({ members, quorum }: LeaderView, roomy: readonly Member[]): CairnError | undefined {
  const troubled = members.registered.filter((store) => store.disk.problem !== undefined && !roomy.includes(store));
  if (!isWriteQuorum([...roomy, ...troubled], quorum)) return undefined;
  const causes = troubled.map(({ address, disk }) => `at ${address} ${disk.problem}`).join("; ");
  const code = troubled.every(({ disk }) => disk.full) ? "no_space" : "unavailable";
  return new CairnError(code, `Fewer than ${describeQuorum(quorum, roomy)} can take a write: ${causes}.`);
}

export function describeProblem(problem: string): string {
  return `ZooKeeper's data is out of date or damaged (${problem}); rebuild it with "cairn admin recover"`;
}

/** Says which stores are missing, for a sentence. */
export function describeAway({ members, znodes, quorum }: LeaderView): string {
  const { away, absentees, registered } = members;
  if (znodes.roster.stores.length < quorum.size)
    return `the cluster needs ${quorum.size} stores and has ${registered.length}`;
  const names = away.map((id) => {
    const address = (absentees.get(id) ?? siteOf(znodes.roster, id))?.address;
    return address ? `${id} (${address})` : id;
  });
  return names.length === 1 ? `the store ${names[0]} is away` : `the stores ${names.join(", ")} are away`;
}
