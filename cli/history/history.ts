import type { Command } from "commander";
import type { HistoryItem } from "../../client/types/types.js";
import { withConnection } from "../arguments/connection.js";
import type { ClientFlags } from "../arguments/flags.js";
import { clusterPath } from "../arguments/paths.js";
import { otherGlobHint, withHint } from "../files/explain.js";
import { warnOfGap } from "../files/past.js";
import { print, showPath, showSize, toJson, warn } from "../terminal/output.js";
import { isLocked } from "./losses.js";

interface HistoryFlags extends ClientFlags {
  limit?: number;
}

export async function history(target: string, flags: HistoryFlags, command: Command): Promise<void> {
  const path = clusterPath(target);
  await withConnection(command, async (connection) => {
    const { cairn, signal } = connection;
    const all = await cairn.history(path, { signal }).catch(withHint(otherGlobHint(path)));
    const items = all.slice(0, flags.limit);
    const overtaken = overtakenIn(items);
    for (const item of items) await print(flags.json ? toJson(item) : lineOf(item, overtaken.has(item)), signal);
    if (overtaken.size > 0 && !flags.json)
      warn("A time in brackets selects a later revision of that file; use --revision for that line.");
    if (items.some(({ stale }) => stale)) warn("Stores are away, so this history may be incomplete or out of date.");
    if (all.every(({ current }) => current)) await warnOfGap(connection, path);
  });
}

/** The revisions that no time selects, because a higher one of the same path was taken no later. */
export function overtakenIn(newestFirst: readonly HistoryItem[]): Set<HistoryItem> {
  const earliestMs = new Map<string, number>();
  const overtaken = new Set<HistoryItem>();
  for (const item of newestFirst) {
    if (!item.time) continue;
    if (item.time.getTime() < (earliestMs.get(item.path) ?? Infinity)) earliestMs.set(item.path, item.time.getTime());
    else if (!item.deleted) overtaken.add(item);
  }
  return overtaken;
}

function lineOf(item: HistoryItem, isOvertaken: boolean): string {
  const { time, revision, size, deleted, current, path } = item;
  // With its milliseconds, since the start of that second would select the revision before.
  const moment = time?.toJSON() ?? "-";
  return [
    (isOvertaken ? `[${moment}]` : moment).padEnd(26),
    String(revision).padStart(8),
    (deleted ? "-" : showSize(size)).padStart(10),
    (deleted ? "deleted" : current ? "live" : isLocked(item) ? "locked" : "kept").padEnd(7),
    showPath(path),
  ].join("  ");
}
