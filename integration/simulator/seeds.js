import { setImmediate as nextTurn } from "node:timers/promises";
import { simulate } from "./simulate.js";

/** Runs seeds one after another, and adds up what happened in them. */
export async function runSeeds({ from, count, keepGoing = () => true, onFailure, onProgress }) {
  const totals = {
    seeds: 0,
    succeeded: 0,
    failed: 0,
    unknown: 0,
    stale: 0,
    collected: 0,
    resumed: 0,
    staleAnswers: 0,
    trimmed: 0,
    drained: 0,
    quorumRaises: 0,
    zonePromises: 0,
    zoneFalls: 0,
    hostOutages: 0,
    spared: 0,
    views: 0,
    keptSeen: 0,
    revocationsSeen: 0,
    versionsDeleted: 0,
    locksMet: 0,
    purges: 0,
    expired: 0,
  };
  const failures = [];
  // It would end a real server, so it fails the seed.
  let unhandled;
  const noteUnhandled = (error) => (unhandled ??= new Error(`Unhandled rejection: ${error?.stack ?? error}`));
  process.on("unhandledRejection", noteUnhandled);
  // Stacks take a good part of a run's time, and a replay has them.
  const { stackTraceLimit } = Error;
  Error.stackTraceLimit = 0;

  for (let seed = from; seed < from + count && keepGoing(); seed++) {
    try {
      const result = await simulate(seed).finally(nextTurn);
      if (unhandled) throw unhandled;
      for (const name of Object.keys(totals)) totals[name] += Number(result[name] ?? 0);
    } catch (error) {
      failures.push({ seed, error });
      onFailure?.({ seed, error });
    }
    unhandled = undefined;
    totals.seeds++;
    onProgress?.(totals);
  }

  Error.stackTraceLimit = stackTraceLimit;
  process.off("unhandledRejection", noteUnhandled);
  return { totals, failures };
}
