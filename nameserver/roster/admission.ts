import { parseAddress } from "../../core/address.js";
import { ignore, sleep } from "../../core/async.js";
import { CairnError } from "../../core/errors.js";
import { MAX_VERSION } from "../../core/limits.js";
import type { SeenState } from "../../core/term.js";
import { isZone, ZONE_RULE } from "../../core/zone.js";
import { diskFromWire, oracleStateFromWire } from "../../proto/convert.js";
import type { RegistrationHeader } from "../../proto/gen/cairn/v1/nameserver_pb.js";
import type { Ledger } from "../leadership/term-znodes.js";
import type { Cluster } from "../view/leader-view.js";
import { Member, type MemberIdentity } from "../view/member.js";
import { describeProblem } from "../view/serving.js";

const PROBE_TIMEOUT_MS = 1000;
const INVENTORY_SILENCE_MS = 10_000;
const MAX_REFUSED_SHOWN = 1000;
const ID = /^[\w-]{1,64}$/;

/** Starts a registration: checks who the store is, and puts it on the roster before any of its copies count. */
export async function admitStore(cluster: Cluster, header: RegistrationHeader): Promise<Member> {
  const { storeId: id, runId, session, address, zone } = header;
  if (![id, runId, session].every((name) => ID.test(name)))
    throw new CairnError("invalid", "A store's id, run id and session must each be 1 to 64 letters or digits.");
  parseAddress(address);
  if (zone !== "" && !isZone(zone)) throw new CairnError("invalid", `A store's zone must be ${ZONE_RULE}.`);
  const identity = { id, runId, session, address, zone: zone || undefined };
  const seen = oracleStateFromWire(header.seen);
  // Taken at its word, such a number would show the oracle to be behind, and stop the cluster.
  if ([seen.epoch, seen.rosterSerial, seen.minver, seen.maxver].some((count) => count > MAX_VERSION))
    throw new CairnError("invalid", "The store claims to have seen a number that no oracle can hold.");
  const { ledger, runtime, peers, settings } = cluster;

  if (seen.clusterId !== ledger.term.clusterId)
    throw refuse(
      cluster,
      identity,
      `it belongs to cluster ${seen.clusterId.slice(0, 64)}, not ${ledger.term.clusterId}; ` +
        'point it at its own ZooKeeper, or run "cairn admin recover" if ZooKeeper was emptied',
    );
  const twin = await findLivingRival(cluster, identity);
  if (twin)
    throw refuse(
      cluster,
      { ...identity, id: runId },
      `the running store at ${twin.address} has the same ${twin.id === id ? "id; never copy a store's directory" : "address"}`,
    );

  return cluster.rosterTurn.run(async () => {
    await checkOracleIsCurrent(cluster, identity, seen);
    if (ledger.roster.drained?.includes(id))
      throw refuse(
        cluster,
        identity,
        `it has been drained; stop it, or put it back with "cairn admin drain ${id} --cancel"`,
      );
    // Rule 3 (seal): otherwise a write from below /minver could still replace an entry of the inventory.
    if (seen.minver < ledger.minver)
      throw new CairnError("unavailable", "The store has not seen the latest /minver yet.");
    if (cluster.members.some((member) => member.session === session))
      throw new CairnError("invalid", "That session has registered already.");
    for (const rival of rivalsOf(cluster, identity)) cluster.drop(rival, "a new registration replaces it");
    const { stores, lost } = ledger.roster;
    // Rule 2 (roster): a later leader must know to wait for this store.
    if (!stores.includes(id)) await ledger.changeRoster({ stores: [...stores, id] });
    else if (lost.includes(id)) await ledger.changeRoster({ lost: lost.filter((other) => other !== id) });
    const member = new Member(
      identity,
      diskFromWire(header.disk),
      peers.store(address),
      runtime.clock,
      settings.heartbeatMs,
      cluster.signal,
    );
    member.draining = ledger.roster.draining?.includes(id) ?? false;
    cluster.admit(member);
    dropWhenSilent(cluster, member).catch(ignore);
    return member;
  });
}

function rivalsOf(cluster: Cluster, { id, address }: MemberIdentity): Member[] {
  return cluster.members.filter((member) => member.id === id || member.address === address);
}

/** Two processes with one id or one address would push each other out for ever. */
async function findLivingRival(cluster: Cluster, identity: MemberIdentity): Promise<Member | undefined> {
  for (const rival of rivalsOf(cluster, identity)) {
    if (rival.runId === identity.runId) continue;
    const stats = await rival.client.stats({}, { timeoutMs: PROBE_TIMEOUT_MS }).catch(ignore);
    if (stats?.runId === rival.runId) return rival;
  }
  return undefined;
}

/** Rule 12 (identity). The finding goes on the roster, since each election would otherwise hide a little more of it. */
async function checkOracleIsCurrent(cluster: Cluster, identity: MemberIdentity, seen: SeenState): Promise<void> {
  const evidence = cluster.problem === undefined ? evidenceOfRestore(cluster.ledger, seen) : undefined;
  if (evidence) {
    cluster.problem = `the store at ${identity.address} has seen ${evidence}`;
    cluster.membersChanged(cluster.problem);
    await cluster.ledger.changeRoster({ behind: cluster.problem });
    cluster.runtime.log.error({ cause: cluster.problem }, "ZooKeeper is behind the stores; refusing to serve");
  }
  if (cluster.problem !== undefined) throw refuse(cluster, identity, describeProblem(cluster.problem));
}

function evidenceOfRestore(ledger: Ledger, seen: SeenState): string | undefined {
  const { epoch, termId } = ledger.roster;
  if (seen.minver > ledger.minver) return `/minver at ${seen.minver}`;
  if (seen.epoch === epoch && seen.termId === termId) return undefined;
  if (seen.epoch >= epoch) return `another leader of epoch ${seen.epoch}`;
  if (seen.maxver > ledger.inheritedMaxver) return `/maxver at ${seen.maxver}`;
  if (seen.rosterSerial > ledger.inheritedRoster.serial) return "a later /roster";
  return undefined;
}

/** Puts a store that is kept out in the status, where the operator will look for it. */
export function showRefusal({ absentees }: Cluster, id: string, address: string, problem: string): void {
  if (ID.test(id) && (absentees.has(id) || absentees.size < MAX_REFUSED_SHOWN)) absentees.set(id, { address, problem });
}

function refuse(cluster: Cluster, { id, address }: MemberIdentity, problem: string): CairnError {
  showRefusal(cluster, id, address, problem);
  return new CairnError("denied", `The leader refuses the store at ${address}: ${problem}.`);
}

async function dropWhenSilent(cluster: Cluster, member: Member): Promise<void> {
  const { clock } = cluster.runtime;
  const { heartbeatMs } = cluster.settings;
  const overdue = (): boolean =>
    clock.nowMs() - member.heardAtMs >= Math.max(2 * heartbeatMs, member.registered ? 0 : INVENTORY_SILENCE_MS);
  for (;;) {
    const wasOverdue = overdue();
    await sleep(clock, heartbeatMs / 4, member.signal);
    // Seen twice: after a stall of the leader's own, the beats are waiting to be read.
    if (wasOverdue && overdue()) return cluster.drop(member, "it missed two heartbeats");
  }
}
