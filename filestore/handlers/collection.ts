import type { EntryId } from "../../core/entry.js";
import { CairnError, hasCode } from "../../core/errors.js";
import type { OracleFollower } from "../../oracle/follower.js";
import type { FileStore } from "../../proto/gen/cairn/v1/filestore_pb.js";
import type { Handlers } from "../../rpc/service.js";
import type { Result } from "../index/commands.js";
import type { EntryIndex } from "../index/entry-index.js";
import { minverOf } from "../index/state.js";
import type { Fencing } from "../membership/fencing.js";
import type { LeaderLink } from "../membership/leader-link.js";

/** A step of this many rows fits in the room that the ballast leaves, wherever they lie in the index. */
const SMALL_SWEEP_ROWS = 50;

export interface CollectionParts {
  readonly index: EntryIndex;
  readonly link: LeaderLink;
  readonly fencing: Fencing;
  readonly oracle: OracleFollower;
}

/** Each of these answers only once the leader has applied what the store did before. */
export function collectionHandlers(
  parts: CollectionParts,
): Pick<Handlers<typeof FileStore>, "seal" | "bumpVersion" | "drop" | "revive" | "sweep"> {
  const { index, link, fencing, oracle } = parts;
  return {
    async seal({ session, target }) {
      const registration = await link.registrationNamed(session);
      await fencing.admit(undefined, target);
      const lastReport = await registration.commitOrder("seal", target);
      await registration.flushed();
      return { lastReport: BigInt(lastReport) };
    },

    async bumpVersion({ session, version, entries, throughReport }) {
      const bump = { ids: entries.map(idOf), version };
      if (session === "" && throughReport === undefined) {
        // An operator's call names no registration.
        const { result, reported } = await index.commit("bump", bump);
        await reported;
        return { bumped: result };
      }
      const registration = await link.registrationNamed(session);
      let bumped: number | undefined;
      if (throughReport === undefined) bumped = await registration.commitOrder("bump", bump);
      else if (!(await registration.commitOrder("raiseWatermark", { version, throughReport: Number(throughReport) })))
        throw new CairnError("invalid", `The store is not sealed and swept for a bump to ${version}.`);
      // A report from before the bump must not arrive after /minver has passed it. The leader would take the
      // copy for swept, and a file that it does not know of is never dropped but is raised by every round.
      await registration.flushed();
      return { bumped };
    },

    async drop({ session, entries, sequence }) {
      const registration = await link.registrationNamed(session);
      registration.checkDropSequence(sequence);
      const dropped = await registration.commitOrder("drop", entries.map(idOf));
      await registration.flushed();
      return { dropped };
    },

    async revive({ session, minver, afterReport, throughReport, outdatedPaths }) {
      const registration = await link.registrationNamed(session);
      const page = { minver, afterReport: Number(afterReport), throughReport: Number(throughReport), outdatedPaths };
      if (!(await registration.commitOrder("revive", page)))
        throw new CairnError("invalid", `The store cannot revive those files at a /minver of ${minver}.`);
      await registration.flushed();
      return {};
    },

    /** Rule 10 (return): it takes both the oracle and the leader, which first bumps what a returning store may keep. */
    async sweep({ session, minver }) {
      const registration = await link.registrationNamed(session);
      if (minver > minverOf(index.state)) {
        if (minver > oracle.view.minver) await oracle.refresh();
        await fencing.learnFromOracle();
      }
      if (minver > minverOf(index.state)) throw new CairnError("invalid", `/minver has not reached ${minver}.`);
      let swept = 0;
      let rows: number | undefined;
      for (let resumeAt: number | undefined = 0; resumeAt !== undefined && minver > index.state.sweptBelow;) {
        try {
          const step: Result<"sweep"> = await registration.commitOrder("sweep", { minver, resumeAt, rows });
          swept += step.swept;
          resumeAt = step.resumeAt;
        } catch (error) {
          if (!hasCode(error, "no_space") || rows !== undefined) throw error;
          rows = SMALL_SWEEP_ROWS;
        }
      }
      return { swept: BigInt(swept) };
    },
  };
}

function idOf({ path, revision }: EntryId): EntryId {
  return { path, revision };
}
