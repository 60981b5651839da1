import { parseAddress } from "../../core/address.js";
import { ignore, sleep } from "../../core/async.js";
import { CairnError } from "../../core/errors.js";
import { MAX_VERSION } from "../../core/limits.js";
import type { SeenState } from "../../core/term.js";
import { isZone, siteOf, ZONE_RULE } from "../../core/zone.js";
import { diskFromWire, oracleStateFromWire } from "../../proto/convert.js";
import type { RegistrationHeader } from "../../proto/gen/cairn/v1/nameserver_pb.js";
import { changeToAdmit } from "../leadership/roster-changes.js";
import type { TermZnodes } from "../leadership/term-znodes.js";
import type { LeaderView } from "../view/leader-view.js";
import { isId, Member, type MemberIdentity } from "../view/member.js";
import { describeProblem } from "../view/serving.js";
import { canDoWithout } from "./unwritable.js";

const PROBE_TIMEOUT_MS = 1000;
const INVENTORY_SILENCE_MS = 10_000;

/** Starts a registration: checks who the store is, and puts it on the roster before any of its copies count. */
export async function admitStore(view: LeaderView, header: RegistrationHeader): Promise<Member> {
  const { storeId: id, runId, session, address, zone } = header;
  if (![id, runId, session].every(isId))
    throw new CairnError("invalid", "A store's id, run id and session must each be 1 to 64 letters or digits.");
  parseAddress(address);
  if (zone !== "" && !isZone(zone)) throw new CairnError("invalid", `A store's zone must be ${ZONE_RULE}.`);
  const identity = { id, runId, session, address, zone: zone || undefined };
  const seen = oracleStateFromWire(header.seen);
  // Taken at its word, such a number would show the oracle to be behind, and stop the cluster.
  if ([seen.epoch, seen.rosterSerial, seen.minver, seen.maxver].some((count) => count > MAX_VERSION))
    throw new CairnError("invalid", "The store claims to have seen a number that no oracle can hold.");
  const { znodes } = view;

  if (seen.clusterId !== znodes.term.clusterId)
    throw refuse(
      view,
      identity,
      `it belongs to cluster ${seen.clusterId.slice(0, 64)}, not ${znodes.term.clusterId}; ` +
        'point it at its own ZooKeeper, or run "cairn admin recover" if ZooKeeper was emptied',
    );
  const twin = await findLivingRival(view, identity);
  if (twin)
    throw refuse(
      view,
      { ...identity, id: runId },
      `the running store at ${twin.address} has the same ${twin.id === id ? "id; never copy a store's directory" : "address"}`,
    );

  return view.mutexes.roster.run(async () => {
    await checkOracleIsCurrent(view, identity, seen);
    if (znodes.roster.drained?.includes(id))
      throw refuse(
        view,
        identity,
        `it has been drained; stop it, or put it back with "cairn admin drain ${id} --cancel"`,
      );
    const disk = diskFromWire(header.disk);
    if (disk.unwritable && (seen.minver < znodes.minver || canDoWithout(view, id))) {
      for (const rival of rivalsOf(view, identity)) view.members.drop(rival, "a new registration replaces it");
      throw refuse(view, identity, disk.problem ?? "");
    }
    // Rule 3 (seal): otherwise a write from below /minver could still replace an entry of the inventory.
    if (seen.minver < znodes.minver) {
      view.members.letCatchUp(address);
      throw new CairnError("unavailable", "The store has not seen the latest /minver yet.");
    }
    if (view.members.all.some((member) => member.session === session))
      throw new CairnError("invalid", "That session has registered already.");
    for (const rival of rivalsOf(view, identity)) view.members.drop(rival, "a new registration replaces it");
    // Rule 2 (roster): a later leader must know to wait for this store, and in which zone.
    const change = changeToAdmit(znodes.roster, { id, address, zone: identity.zone, level: header.level || undefined });
    if (change) await znodes.changeRoster(change);
    const member = new Member(identity, disk, view);
    view.members.admit(member);
    dropWhenSilent(view, member).catch(ignore);
    return member;
  });
}

/** What to tell the operator if this store came empty to the address of one that is still missing. */
export function replacementWarning(
  { znodes, members }: LeaderView,
  { id, address }: MemberIdentity,
): string | undefined {
  const { replaces = "" } = siteOf(znodes.roster, id) ?? {};
  const isMissing = !znodes.roster.lost.includes(replaces) && !members.all.some((member) => member.id === replaces);
  if (!isMissing || siteOf(znodes.roster, replaces)?.address !== address) return undefined;
  return (
    `it started on an empty directory at ${address}, where the store ${replaces} kept its files; ` +
    `if that disk is not mounted, stop the store, mount it and start again, or else run "cairn admin forget ${replaces}"`
  );
}

function rivalsOf(view: LeaderView, { id, address }: MemberIdentity): Member[] {
  return view.members.all.filter((member) => member.id === id || member.address === address);
}

/** Two processes with one id or one address would push each other out for ever. */
async function findLivingRival(view: LeaderView, identity: MemberIdentity): Promise<Member | undefined> {
  for (const rival of rivalsOf(view, identity)) {
    if (rival.runId === identity.runId) continue;
    const stats = await rival.client.stats({}, { timeoutMs: PROBE_TIMEOUT_MS }).catch(ignore);
    if (stats?.runId === rival.runId) return rival;
  }
  return undefined;
}

/** Rule 12 (identity). The finding goes on the roster: each election raises the epoch and /maxver, and would soon hide it. */
async function checkOracleIsCurrent(view: LeaderView, identity: MemberIdentity, seen: SeenState): Promise<void> {
  const evidence = view.gates.problem === undefined ? evidenceOfRestore(view.znodes, seen) : undefined;
  if (evidence) {
    const problem = `the store at ${identity.address} has seen ${evidence}`;
    view.gates.refuseToServe(problem);
    await view.znodes.changeRoster({ behind: problem });
    view.runtime.log.error({ cause: problem }, "ZooKeeper is behind the stores; refusing to serve");
  }
  if (view.gates.problem !== undefined) throw refuse(view, identity, describeProblem(view.gates.problem));
}

function evidenceOfRestore(znodes: TermZnodes, seen: SeenState): string | undefined {
  const { epoch, termId } = znodes.roster;
  if (seen.minver > znodes.minver) return `/minver at ${seen.minver}`;
  if (seen.epoch === epoch && seen.termId === termId) return undefined;
  if (seen.epoch >= epoch) return `another leader of epoch ${seen.epoch}`;
  if (seen.maxver > znodes.inheritedMaxver) return `/maxver at ${seen.maxver}`;
  if (seen.rosterSerial > znodes.inheritedRoster.serial) return "a later /roster";
  return undefined;
}

function refuse(view: LeaderView, { id, address }: MemberIdentity, problem: string): CairnError {
  view.members.showRefusal(id, address, problem);
  return new CairnError("denied", `The leader refuses the store at ${address}: ${problem}.`);
}

async function dropWhenSilent(view: LeaderView, member: Member): Promise<void> {
  const { clock } = view.runtime;
  const { heartbeatMs } = view.settings;
  const overdue = (): boolean =>
    member.silentMs >= Math.max(2 * heartbeatMs, member.registered ? 0 : INVENTORY_SILENCE_MS);
  for (;;) {
    const wasOverdue = overdue();
    await sleep(clock, heartbeatMs / 4, member.signal);
    // It must be overdue at two checks in a row. If the leader itself has stalled, the beats are waiting to be read.
    if (wasOverdue && overdue()) return view.members.drop(member, "it missed two heartbeats");
  }
}
