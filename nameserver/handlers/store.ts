import { type Entry, validateEntry } from "../../core/entry.js";
import { CairnError, messageOf, quote } from "../../core/errors.js";
import { diskFromWire, entryFromWire, oracleStateToWire } from "../../proto/convert.js";
import type { Report } from "../../proto/gen/cairn/v1/common_pb.js";
import type { NameServer } from "../../proto/gen/cairn/v1/nameserver_pb.js";
import type { Handlers } from "../../rpc/service.js";
import { keepSwept } from "../collection/sweep.js";
import { MinverCheck } from "../roster/vouching.js";
import type { Takeover } from "../standby/takeover.js";
import type { Cluster } from "../view/leader-view.js";
import type { Member } from "../view/member.js";
import { isAcknowledged } from "../writes/verdict.js";

const GIVE_WAY_FROM_FILES = 10_000;
const GIVE_WAY_MS = 500;

export type StoreHandlers = Pick<
  Handlers<typeof NameServer>,
  "confirmMinver" | "registerFilesAndTombstones" | "heartBeat" | "addFileOrTombstone"
>;

/** These go on while the lease has lapsed, so that a blip in ZooKeeper does not make every store register again. */
export function storeHandlers(cluster: Cluster, takeover: Takeover): StoreHandlers {
  const minverCheck = new MinverCheck(cluster);
  return {
    confirmMinver: async (request, { signal }) => ({ minver: await minverCheck.confirm(request, signal) }),

    async registerFilesAndTombstones(requests, { signal }) {
      let member: Member | undefined;
      try {
        for await (const { part } of requests) {
          member?.signal.throwIfAborted();
          member?.heard();
          if (part.case === "header" && !member) {
            minverCheck.hearFrom(part.value.seen);
            member = await takeover.admit(part.value, signal);
          } else if (part.case === "page" && member) await takePage(cluster, member, part.value.reports);
          else if (part.case === "complete" && member) return complete(cluster, member);
          else break;
        }
        throw new CairnError("invalid", "A registration is one header, then pages, then `complete`.");
      } catch (error) {
        if (member) cluster.drop(member, `its registration failed: ${messageOf(error)}`);
        throw error;
      }
    },

    heartBeat({ session, disk, stopping }) {
      const member = cluster.memberOf(session);
      member.heard(diskFromWire(disk));
      if (stopping && !member.stopping)
        cluster.runtime.log.info({ store: member.id, address: member.address }, "a store is stopping");
      member.stopping ||= stopping;
      cluster.changes.notify();
      return { state: oracleStateToWire(cluster.ledger.state) };
    },

    addFileOrTombstone({ session, sequence, reports, disk }) {
      const member = cluster.memberOf(session);
      if (!member.registered || sequence > member.lastSequence + 1n)
        throw new CairnError("invalid", "Reports must follow the registration, in sequence.");
      if (sequence <= member.lastSequence)
        return { acknowledged: reports.map(({ entry }) => mayAcknowledge(cluster, entryFromWire(entry))) };
      const entries = apply(cluster, member, reports);
      member.lastSequence = sequence;
      member.heard(disk && diskFromWire(disk));
      return { acknowledged: entries.map((entry) => mayAcknowledge(cluster, entry)) };
    },
  };
}

/** A complete view needs only most of the inventories, and has them sooner if the ones that lag give way to them. */
async function takePage(cluster: Cluster, member: Member, reports: readonly Report[]): Promise<void> {
  const { changes, members, ledger } = cluster;
  apply(cluster, member, reports);
  if (cluster.complete || member.files < GIVE_WAY_FROM_FILES) return;
  const ahead = members.filter((other) => other.registered || other.files > member.files);
  if (ledger.roster.stores.length - ahead.length < ledger.inheritedRoster.quorum)
    await changes.until(() => cluster.complete, { signal: member.signal, timeoutMs: GIVE_WAY_MS });
}

function mayAcknowledge(cluster: Cluster, entry: Entry): boolean {
  return isAcknowledged(cluster, entry) && cluster.inCommand;
}

function complete(
  cluster: Cluster,
  member: Member,
): { state: ReturnType<typeof oracleStateToWire>; heartbeatMs: number } {
  cluster.markRegistered(member);
  cluster.runtime.log.info(
    { store: member.id, address: member.address, files: member.files },
    "a store has registered",
  );
  void keepSwept(cluster, member);
  return { state: oracleStateToWire(cluster.ledger.state), heartbeatMs: Math.ceil(cluster.settings.heartbeatMs) };
}

function apply(cluster: Cluster, member: Member, reports: readonly Report[]): Entry[] {
  const { namespace, versions, ledger } = cluster;
  const checked = reports.map((report) => ({ report, entry: checkedEntry(report, versions.ceiling) }));
  for (const { report, entry } of checked) {
    // Rule 10 (return): an entry below /minver may be a file whose tombstone has been collected.
    if (report.removed || entry.version < ledger.minver) namespace.remove(member, entry);
    else namespace.add(member, entry, report.damaged);
    versions.skipPast(entry.revision);
    const settled = namespace.newestSettled(entry.path);
    if (settled) cluster.grants.noteSettled(settled.entry, settled.holders.length);
  }
  cluster.changes.notify();
  return checked.map(({ entry }) => entry);
}

function checkedEntry(report: Report, maxver: bigint): Entry {
  const entry = entryFromWire(report.entry);
  validateEntry(entry);
  if (entry.version > maxver)
    throw new CairnError(
      "invalid",
      `The entry for ${quote(entry.path)} has version ${entry.version}, which is above /maxver.`,
    );
  return entry;
}
