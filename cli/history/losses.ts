// What a change of settings or a purge would destroy, for the question that comes before it.
import { isMarker } from "../../client/folders/paths.js";
import type { FolderChanges, FolderSettings, HistoryItem } from "../../client/types/types.js";
import { hasCode, quote } from "../../core/errors.js";
import type { Connection } from "../arguments/connection.js";
import { count } from "../terminal/output.js";
import { showAmount, showPeriod } from "./wording.js";

/** As sentences. There are none if the change destroys nothing. */
export async function lossesOfChange(connection: Connection, path: string, changes: FolderChanges): Promise<string[]> {
  const { cairn, signal } = connection;
  const before = await cairn.folder(path, { signal });
  const [oldKeepMs, oldExpireMs] = [before.keepMs?.value ?? 0, before.expireMs?.value ?? 0];
  const keepMs = await periodAfter(connection, before, changes, "keepMs");
  const expireMs = await periodAfter(connection, before, changes, "expireMs");
  const keepsLess = keepMs < oldKeepMs;
  const expiresSooner = expireMs > 0 && (oldExpireMs === 0 || expireMs < oldExpireMs);
  if (!keepsLess && !expiresSooner) return [];

  const items = await cairn.history(before.path, { signal }).catch((error: unknown) => {
    if (hasCode(error, "not_found")) return [];
    throw error;
  });
  const name = quote(before.path);
  // "Up to", since a folder below may have its own setting.
  const atOnce = (lost: readonly HistoryItem[], noun: string): string =>
    lost.length === 0 ? "None would go now." : `Up to ${showAmount(lost, noun)} would go now.`;
  const losses: string[] = [];
  if (keepsLess)
    losses.push(
      `${name} keeps history for ${showPeriod(oldKeepMs)}, and would keep ${keepMs ? `it for ${showPeriod(keepMs)}` : "none"}. ` +
        `Revisions beyond that are removed for good. ${atOnce(replacedBefore(items, keepMs ? Date.now() - keepMs : Infinity), "kept revision")}`,
    );
  if (expiresSooner) {
    const oldestMs = Date.now() - expireMs;
    const due = items.filter((item) => item.current && !isMarker(item) && Number(item.time) <= oldestMs);
    const fate = keepMs ? `and stay in history for ${showPeriod(keepMs)}` : "for good wherever no history is kept";
    losses.push(
      `Files in ${name} would be deleted once they are ${showPeriod(expireMs)} old, ${fate}. ${atOnce(due, "file")}`,
    );
  }
  return losses;
}

export function isLocked({ legalHold, lockedUntil }: HistoryItem): boolean {
  return legalHold ?? Number(lockedUntil) > Date.now();
}

/** `items` is the history that is to be purged. */
export function lossesOfPurge(path: string, items: readonly HistoryItem[]): string[] {
  const lost = replacedBefore(items, Infinity).filter((item) => !isLocked(item));
  if (lost.length === 0) return [];
  const live = new Set(items.filter(({ current }) => current).map((item) => item.path));
  const deleted = new Set(lost.map((item) => item.path).filter((other) => !live.has(other)));
  const last = deleted.size > 0 ? `, with all that is left of ${count(deleted.size, "deleted file")}` : "";
  return [`${showAmount(lost, "kept revision")} of ${quote(path)} would be removed for good${last}.`];
}

/** The period that applies once the change is made, or 0. */
async function periodAfter(
  { cairn, signal }: Connection,
  before: FolderSettings,
  changes: FolderChanges,
  field: "keepMs" | "expireMs",
): Promise<number> {
  const change = changes[field];
  if (change !== null) return change ?? before[field]?.value ?? 0;
  if (before.path === "/") return 0;
  const parent = await cairn.folder(before.path.replace(/[^/]*\/$/, ""), { signal });
  return parent[field]?.value ?? 0;
}

/** The revisions that were replaced or deleted before then. The items come newest first. */
function replacedBefore(items: readonly HistoryItem[], limitMs: number): HistoryItem[] {
  const nextWriteMs = new Map<string, number>();
  return items.filter((item) => {
    const replacedMs = nextWriteMs.get(item.path) ?? 0;
    nextWriteMs.set(item.path, item.time?.getTime() ?? 0);
    return !item.current && !item.deleted && !isMarker(item) && replacedMs < limitMs;
  });
}
