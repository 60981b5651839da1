// Rule 18 (age): what a bucket's lifecycle rules end now. As for `keep`, the running clock must agree.
import { unpackDocument } from "../../core/bucket-documents.js";
import type { Entry } from "../../core/entry.js";
import { documentKey } from "../../core/hidden.js";
import { daysAfter, parseRules, type Rule, rulesFor } from "../../core/lifecycle.js";
import { DAY_MS } from "../../core/limits.js";
import { isLocked } from "../history/notes.js";
import type { Clocks } from "../history/running-clock.js";
import type { LeaderView } from "../view/leader-view.js";
import type { NotedWrite, VersionList } from "./version-list.js";

export interface Ending {
  /** The live file is to be deleted. */
  readonly live: Entry | undefined;
  /** Oldest first. */
  readonly versions: readonly NotedWrite[];
}

export class Lifecycle {
  private constructor(
    private readonly view: LeaderView,
    private readonly folder: string,
    private readonly document: Entry,
    private readonly rules: readonly Rule[],
    private readonly clocks: Clocks,
  ) {}

  /** Undefined unless the bucket has rules that have settled. */
  static of(view: LeaderView, folder: string, clocks: Clocks): Lifecycle | undefined {
    const winner = view.namespace.winner(documentKey(folder, "lifecycle"));
    if (!winner?.settled || winner.entry.tombstone) return undefined;
    const rules = parseRules(unpackDocument(winner.entry.attributes.packed ?? ""));
    return new Lifecycle(view, folder, winner.entry, rules, clocks);
  }

  endingOf({ writes, versions }: VersionList): Ending {
    const latest = versions.at(-1);
    if (!latest || latest.entry.path === this.folder) return { live: undefined, versions: [] };
    const noncurrent = versions.slice(0, -1).filter((version, index) => {
      const successor = (versions[index + 1] as NotedWrite).entry;
      const newer = versions.length - 2 - index;
      const ends = ({ noncurrentDays, newerNoncurrent = 0 }: Rule): boolean =>
        newer >= newerNoncurrent && this.isOlder(successor, noncurrentDays);
      return this.rulesFor(version).some(ends) && !isLocked(this.view, version.entry, this.clocks);
    });
    const rules = this.rulesFor(latest);
    const isOld = rules.some(({ days, dateMs }) => this.isOlder(latest.entry, days) || this.hasCome(dateMs));
    if (!latest.entry.tombstone)
      return { live: isOld ? writes.find(({ current }) => current)?.entry : undefined, versions: noncurrent };
    const endsAlone = versions.length === 1 && (isOld || rules.some(({ loneMarkers }) => loneMarkers));
    return { live: undefined, versions: endsAlone ? [latest] : noncurrent };
  }

  private rulesFor({ entry: { path, size }, note: { tags = [] } }: NotedWrite): Rule[] {
    return rulesFor(this.rules, { key: path.slice(this.folder.length), size, tags });
  }

  private isOlder(write: Entry, days: number | undefined): boolean {
    const { dayMs = DAY_MS } = this.view.settings;
    const { running, now } = this.clocks;
    if (days === undefined || !running.hasAged(write, days * dayMs, now)) return false;
    const { takenMs = Infinity } = write;
    return takenMs > now.wallMs || now.wallMs >= daysAfter(takenMs, days, dayMs);
  }

  /** The running clock counts from when the rules were set. */
  private hasCome(dateMs: number | undefined): boolean {
    const { running, now } = this.clocks;
    const { revision, modifiedMs: takenMs } = this.document;
    if (dateMs === undefined || now.wallMs < dateMs) return false;
    return dateMs <= takenMs || running.hasAged({ revision, takenMs }, dateMs - takenMs, now);
  }
}
