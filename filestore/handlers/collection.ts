import type { EntryId } from "../../core/entry.js";
import { CairnError } from "../../core/errors.js";
import type { OracleFollower } from "../../oracle/follower.js";
import type { FileStore } from "../../proto/gen/cairn/v1/filestore_pb.js";
import type { Handlers } from "../../rpc/service.js";
import type { EntryIndex } from "../index/entry-index.js";
import { minverOf } from "../index/state.js";
import type { Fencing } from "../membership/fencing.js";
import type { LeaderLink } from "../membership/leader-link.js";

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
      await link.untilAccepted(session);
      await fencing.admit(undefined, target);
      const registration = link.registrationNamed(session);
      const { result } = await index.commit("seal", target);
      await registration.flushed();
      return { lastReport: BigInt(result) };
    },

    async bumpVersion({ session, version, entries, throughReport }) {
      const byLeader = session !== "" || throughReport !== undefined;
      if (byLeader) await link.untilAccepted(session);
      const registration = byLeader ? link.registrationNamed(session) : undefined;
      if (throughReport !== undefined) {
        const { result } = await index.commit("raiseWatermark", { version, throughReport: Number(throughReport) });
        if (!result) throw new CairnError("invalid", `The store is not sealed and swept for a bump to ${version}.`);
        // A report from before the bump must not arrive after /minver has passed it. The leader would take the
        // copy for swept, and a file that it does not know of is never dropped but is raised by every round.
        await registration?.flushed();
        return {};
      }
      const { result, reported } = await index.commit("bump", { ids: entries.map(idOf), version });
      await (registration?.flushed() ?? reported);
      return { bumped: result };
    },

    async drop({ session, entries, sequence }) {
      await link.untilAccepted(session);
      const registration = link.registrationNamed(session);
      if (sequence <= registration.lastDrop) throw new CairnError("invalid", "The Drop is a repeat, or was overtaken.");
      registration.lastDrop = sequence;
      const { result } = await index.commit("drop", entries.map(idOf));
      await registration.flushed();
      return { dropped: result };
    },

    async revive({ session, minver, throughReport, outdatedPaths }) {
      await link.untilAccepted(session);
      const registration = link.registrationNamed(session);
      const { result } = await index.commit("revive", { minver, throughReport: Number(throughReport), outdatedPaths });
      if (!result) throw new CairnError("invalid", `The store cannot revive those files at a /minver of ${minver}.`);
      await registration.flushed();
      return {};
    },

    /** Rule 10 (return): it takes both the oracle and the leader, which first bumps what a returning store may keep. */
    async sweep({ session, minver }) {
      await link.untilAccepted(session);
      if (minver > minverOf(index.state)) {
        if (minver > oracle.view.minver) await oracle.refresh();
        await fencing.learnFromOracle();
      }
      if (minver > minverOf(index.state)) throw new CairnError("invalid", `/minver has not reached ${minver}.`);
      let swept = 0;
      for (let resumeAt: number | undefined = 0; resumeAt !== undefined && minver > index.state.sweptBelow;) {
        link.registrationNamed(session);
        const step: { swept: number; resumeAt?: number } = (await index.commit("sweep", { minver, resumeAt })).result;
        swept += step.swept;
        resumeAt = step.resumeAt;
      }
      return { swept: BigInt(swept) };
    },
  };
}

function idOf({ path, revision }: EntryId): EntryId {
  return { path, revision };
}
