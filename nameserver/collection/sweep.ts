import { ignore, sleep } from "../../core/async.js";
import { messageOf } from "../../core/errors.js";
import { siteOf } from "../../core/zone.js";
import { required } from "../../proto/convert.js";
import type { LeaderView } from "../view/leader-view.js";
import { COMMAND_TIMEOUT_MS, type Member } from "../view/member.js";

const RETRY_MS = 1000;
/** So that the store reads one page while the leader takes the reports of another. */
const PAGES_UNDER_WAY = 4;

/** Has a store sweep each time /minver moves, for as long as it is a member. Never rejects. */
export async function keepSwept(view: LeaderView, member: Member): Promise<void> {
  const { znodes, runtime, changes } = view;
  const { signal, session } = member;
  const due = (): boolean => view.gates.maySweep && (!member.readmitted || member.sweptBelow < znodes.minver);
  let returning = true;
  while (await changes.until(due, { signal }).catch(ignore)) {
    const { minver } = znodes;
    try {
      if (returning && minver > 0n) await reviveSurvivors(view, member, minver);
      returning = false;
      readmit(view, member);
      if (minver > 0n) await member.client.sweep({ session, minver }, { signal });
      member.noteSwept(minver);
    } catch (error) {
      if (!signal.aborted && !member.ailing)
        runtime.log.warn({ address: member.address, cause: messageOf(error) }, "a store could not sweep");
    }
    readmit(view, member);
    if (member.sweptBelow < minver) await sleep(runtime.clock, RETRY_MS, signal).catch(ignore);
  }
}

function readmit({ changes }: LeaderView, member: Member): void {
  member.advanceTo("readmitted");
  changes.notify();
}

/** Rule 10 (return): of the entries that /minver passed while the store was away, those that still win stay. */
async function reviveSurvivors(view: LeaderView, member: Member, minver: bigint): Promise<void> {
  const { client, session, signal } = member;
  view.assert(view.complete, "only a complete view decides which files a returning store keeps");
  const listing = client.listFilesAndTombstones({ belowVersion: minver, idsOnly: true }, { signal });
  // A store of the first release would not notice that a page had failed before the one that it is given.
  const atOnce = siteOf(view.znodes.roster, member.id)?.level ? PAGES_UNDER_WAY : 1;
  const underWay: Promise<unknown>[] = [];
  let afterReport = 0n;
  for await (const { entries, throughReport } of listing) {
    if (entries.length === 0) continue;
    // The store lifts whatever is not named, so a page that fails must end the listing.
    if (underWay.length >= atOnce) await underWay.shift();
    const outdatedPaths = entries
      .map(({ entry }) => required(entry, "entry"))
      .filter(({ path, revision }) => view.namespace.winner(path)?.entry.revision !== revision)
      .map(({ path }) => path);
    const page = { session, minver, afterReport, throughReport, outdatedPaths };
    const answer = client.revive(page, { signal, timeoutMs: COMMAND_TIMEOUT_MS });
    answer.catch(ignore);
    underWay.push(answer);
    afterReport = throughReport;
  }
  await Promise.all(underWay);
}
