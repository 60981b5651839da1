// Rule 18 (age): what a bucket's lifecycle rules end now. As for `keep`, the running clock must agree.
import { unpackDocument } from "../../core/bucket-documents.js";
import type { Entry } from "../../core/entry.js";
import { documentKey } from "../../core/hidden.js";
import { daysAfter, parseRules, type Rule, rulesFor } from "../../core/lifecycle.js";
import { DAY_MS } from "../../core/limits.js";
import { isLocked } from "../history/notes.js";
import type { Clocks } from "../history/running-clock.js";
import { inBatches } from "../view/batches.js";
import type { LeaderView } from "../view/leader-view.js";
import type { NotedWrite, VersionList } from "./version-list.js";

export interface Ending {
  /** The live file is to be deleted. */
  readonly live: Entry | undefined;
  /** Oldest first. */
  readonly versions: readonly NotedWrite[];
}

/** Of one key in one walk, so that no walk keeps others waiting for long. */
const MOST_ENDED = 1000;

export class Lifecycle {
  private constructor(
    private readonly view: LeaderView,
    private readonly folder: string,
    private readonly document: Entry,
    private readonly rules: readonly Rule[],
  ) {}

  /** Undefined unless the bucket has rules that have settled. It gives `earlier` again if they are the same. */
  static of(view: LeaderView, folder: string, earlier: Lifecycle | undefined): Lifecycle | undefined {
    const winner = view.namespace.winner(documentKey(folder, "lifecycle"));
    if (!winner?.settled || winner.entry.tombstone) return undefined;
    if (earlier?.document.revision === winner.entry.revision) return earlier;
    const rules = parseRules(unpackDocument(winner.entry.attributes.packed ?? ""));
    return new Lifecycle(view, folder, winner.entry, rules);
  }

  async endingOf({ writes, versions }: VersionList, clocks: Clocks): Promise<Ending> {
    const latest = versions.at(-1);
    if (!latest || latest.entry.path === this.folder) return { live: undefined, versions: [] };
    const noncurrent = await this.noncurrentOf(versions, clocks);
    const rules = this.rulesFor(latest);
    const isOld = rules.some(
      ({ days, dateMs }) => this.isOlder(latest.entry, days, clocks) || this.hasCome(dateMs, clocks),
    );
    if (!latest.entry.tombstone)
      return { live: isOld ? writes.find(({ current }) => current)?.entry : undefined, versions: noncurrent };
    const endsAlone = versions.length === 1 && (isOld || rules.some(({ loneMarkers }) => loneMarkers));
    return { live: undefined, versions: endsAlone ? [latest] : noncurrent };
  }

  private async noncurrentOf(versions: readonly NotedWrite[], clocks: Clocks): Promise<NotedWrite[]> {
    const { view } = this;
    const ended: NotedWrite[] = [];
    for await (const batch of inBatches(versions.slice(0, -1).entries(), view.runtime.clock, view.signal))
      for (const [index, version] of batch) {
        const successor = (versions[index + 1] as NotedWrite).entry;
        const ends = ({ noncurrentDays, newerNoncurrent = 0 }: Rule): boolean =>
          versions.length - 2 - index >= newerNoncurrent && this.isOlder(successor, noncurrentDays, clocks);
        if (!this.rulesFor(version).some(ends) || isLocked(view, version.entry, clocks)) continue;
        if (ended.push(version) === MOST_ENDED) return ended;
      }
    return ended;
  }

  private rulesFor({ entry: { path, size }, note: { tags = [] } }: NotedWrite): Rule[] {
    return rulesFor(this.rules, { key: path.slice(this.folder.length), size, tags });
  }

  private isOlder(write: Entry, days: number | undefined, { running, now }: Clocks): boolean {
    const { dayMs = DAY_MS } = this.view.settings;
    if (days === undefined || !running.hasAged(write, days * dayMs, now)) return false;
    const { takenMs = Infinity } = write;
    return takenMs > now.wallMs || now.wallMs >= daysAfter(takenMs, days, dayMs);
  }

  /** The running clock counts from when the rules were set. */
  private hasCome(dateMs: number | undefined, { running, now }: Clocks): boolean {
    const { revision, modifiedMs: takenMs } = this.document;
    if (dateMs === undefined || now.wallMs < dateMs) return false;
    return dateMs <= takenMs || running.hasAged({ revision, takenMs }, dateMs - takenMs, now);
  }
}
