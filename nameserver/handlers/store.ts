import type { MessageInitShape } from "@bufbuild/protobuf";
import { type Entry, validateEntry } from "../../core/entry.js";
import { CairnError, messageOf, quote } from "../../core/errors.js";
import { isHidden } from "../../core/hidden.js";
import { showsEarlierWrites } from "../../core/quorum.js";
import { diskFromWire, entryFromWire, oracleStateToWire } from "../../proto/convert.js";
import type { Report } from "../../proto/gen/cairn/v1/common_pb.js";
import type { NameServer, RegisterFilesAndTombstonesResponseSchema } from "../../proto/gen/cairn/v1/nameserver_pb.js";
import type { Handlers } from "../../rpc/service.js";
import { keepSwept } from "../collection/sweep.js";
import { replacementWarning } from "../roster/admission.js";
import type { Vouching } from "../roster/vouching.js";
import type { Takeover } from "../standby/takeover.js";
import type { LeaderView } from "../view/leader-view.js";
import type { Member } from "../view/member.js";
import { isAcknowledged } from "../writes/verdict.js";

const GIVE_WAY_FROM_FILES = 10_000;
const GIVE_WAY_MS = 500;

export type StoreHandlers = Pick<
  Handlers<typeof NameServer>,
  "confirmMinver" | "registerFilesAndTombstones" | "heartBeat" | "addFileOrTombstone"
>;

/** These go on while the lease has lapsed, so that a blip in ZooKeeper does not make every store register again. */
export function storeHandlers(view: LeaderView, takeover: Takeover, vouching: Vouching): StoreHandlers {
  return {
    async confirmMinver(request, { signal }) {
      await vouching.confirm(request, signal);
      return { minver: view.znodes.minver, spared: view.znodes.spared };
    },

    async registerFilesAndTombstones(requests, { signal }) {
      let member: Member | undefined;
      try {
        for await (const { part } of requests) {
          member?.signal.throwIfAborted();
          member?.noteHeard();
          if (part.case === "header" && !member) {
            vouching.hearFrom(part.value.seen);
            member = await takeover.admit(part.value, signal);
          } else if (part.case === "page" && member) await takePage(view, member, part.value.reports);
          else if (part.case === "complete" && member) return complete(view, member);
          else break;
        }
        throw new CairnError("invalid", "A registration is one header, then pages, then `complete`.");
      } catch (error) {
        if (member) view.members.drop(member, `its registration failed: ${messageOf(error)}`);
        throw error;
      }
    },

    heartBeat({ session, disk, stopping }) {
      const member = view.members.withSession(session);
      member.noteHeard(diskFromWire(disk));
      if (stopping && !member.stopping) {
        view.runtime.log.info({ store: member.id, address: member.address }, "a store is stopping");
        member.noteStopping();
      }
      view.changes.notify();
      return describeTerm(view);
    },

    addFileOrTombstone({ session, sequence, reports, disk }) {
      const member = view.members.withSession(session);
      if (!member.registered || sequence > member.lastSequence + 1n)
        throw new CairnError("invalid", "Reports must follow the registration, in sequence.");
      if (sequence <= member.lastSequence)
        return { acknowledged: reports.map(({ entry }) => mayAcknowledge(view, entryFromWire(entry))) };
      const entries = apply(view, member, reports);
      member.noteReportsApplied(sequence);
      member.noteHeard(disk && diskFromWire(disk));
      return { acknowledged: entries.map((entry) => mayAcknowledge(view, entry)) };
    },
  };
}

/** A complete view needs only most of the inventories, and has them sooner if the ones that lag give way to them. */
async function takePage(view: LeaderView, member: Member, reports: readonly Report[]): Promise<void> {
  const { changes, members, znodes } = view;
  apply(view, member, reports);
  if (view.complete || member.files < GIVE_WAY_FROM_FILES) return;
  const ahead = members.all.filter((other) => other.registered || other.files > member.files).map(({ id }) => id);
  if (showsEarlierWrites(znodes, ahead))
    await changes.until(() => view.complete, { signal: member.signal, timeoutMs: GIVE_WAY_MS });
}

/** Rule 6 (acknowledge): this answer to a report is what makes a write succeed. */
function mayAcknowledge(view: LeaderView, entry: Entry): boolean {
  // No write waits for an entry that has been bumped.
  return (
    entry.version === entry.revision && !isHidden(entry.path) && isAcknowledged(view, entry) && view.gates.inCommand
  );
}

function complete(view: LeaderView, member: Member): MessageInitShape<typeof RegisterFilesAndTombstonesResponseSchema> {
  view.members.markRegistered(member);
  view.runtime.log.info({ store: member.id, address: member.address, files: member.files }, "a store has registered");
  void keepSwept(view, member);
  const warning = replacementWarning(view, member);
  if (warning) view.runtime.log.warn({ store: member.id, cause: warning }, "a store may be on the wrong directory");
  return { ...describeTerm(view), heartbeatMs: Math.ceil(view.settings.heartbeatMs), warning };
}

function describeTerm({ znodes, runtime }: LeaderView): {
  state: ReturnType<typeof oracleStateToWire>;
  wallMs: bigint;
} {
  return { state: oracleStateToWire(znodes.state), wallMs: BigInt(runtime.clock.wallMs()) };
}

function apply(view: LeaderView, member: Member, reports: readonly Report[]): Entry[] {
  const { namespace, versions, znodes } = view;
  const checked = reports.map((report) => ({ report, entry: checkedEntry(report, versions.ceiling) }));
  for (const { report, entry } of checked) {
    // Rule 10 (return): an entry below /minver may be a file whose tombstone has been collected.
    if (report.removed || entry.version < znodes.minver) namespace.remove(member, entry);
    else namespace.add(member, entry, report.damaged);
    versions.skipPast(entry.revision);
    const settled = namespace.newestSettled(entry.path);
    if (settled) view.grants.noteSettled(settled.entry, settled.holders.length);
  }
  view.changes.notify();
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
