import { CairnError, quote } from "../../core/errors.js";
import { validatePath } from "../../core/path.js";
import { type SettingName, validateSettingsFolder } from "../../core/settings.js";
import { bucketOf } from "../../core/versioning.js";
import { required } from "../../proto/convert.js";
import { type NameServer, PastView } from "../../proto/gen/cairn/v1/nameserver_pb.js";
import type { Handlers } from "../../rpc/service.js";
import type { Announcer } from "../history/announcer.js";
import type { HistoryParts } from "../history/parts.js";
import { itemsOfPast, pathsOfPast } from "../history/past-listing.js";
import { purge, type PurgesInDoubt } from "../history/purge.js";
import { setFolder, settleSettings } from "../history/set-folder.js";
import type { Timekeeper } from "../history/timekeeper.js";
import { type PastWrite, stateAt, timelineOf } from "../history/timeline.js";
import { listPages } from "../reads/listing.js";
import { whereToRead } from "../reads/replicas.js";
import { documentsOf } from "../versions/documents.js";
import { itemsOfVersions } from "../versions/version-list.js";
import { checkStillLeading } from "../view/serving.js";
import { quotaOver } from "../writes/quota.js";
import { awaitCompleteView, guarded } from "./guarded.js";

export type HistoryHandlers = Pick<
  Handlers<typeof NameServer>,
  "readPast" | "listPast" | "getFolder" | "setFolder" | "purge"
>;

export interface HistoryTasks {
  readonly announcer: Announcer;
  readonly timekeeper: Timekeeper;
  readonly purges: PurgesInDoubt;
}

export function historyHandlers(parts: HistoryParts, tasks: HistoryTasks): HistoryHandlers {
  const { announcer } = tasks;
  const { view, lookup } = parts;
  const { folders, runtime } = view;
  return {
    readPast: guarded(view, async ({ path, which }) => {
      await awaitCompleteView(view);
      const timeline = await timelineOf(parts, path);
      if (which.case === undefined) throw new CairnError("invalid", "ReadPast takes a revision or a time.");
      const write =
        which.case === "revision"
          ? requireRevision(path, timeline, which.value)
          : requireFileAt(parts, path, timeline, Number(which.value));
      return { found: whereToRead(view, lookup.shown(write.entry), write) };
    }),

    async *listPast(request, { signal }) {
      await awaitCompleteView(view);
      const source = { namespace: pathsOfPast(view, request.view), runtime };
      const list = { ...required(request.list, "list"), withStart: request.resumeBelow > 0n };
      const itemsAt = (request.view === PastView.VERSIONS ? itemsOfVersions : itemsOfPast)(parts, request);
      for await (const items of listPages(source, itemsAt, list, signal)) {
        checkStillLeading(view);
        yield { items };
      }
    },

    getFolder: guarded(view, async ({ path }) => {
      validateSettingsFolder(path);
      await awaitCompleteView(view);
      await settleSettings(parts);
      const meter = quotaOver(view, path)?.meter;
      await meter?.counted;
      const describe = (name: SettingName): { value: bigint; from: string } | undefined => {
        const setting = folders.settingFor(name, path);
        return setting && { ...setting, value: BigInt(setting.value) };
      };
      const sinceMs = folders.keptSinceMs(path, runtime.clock.wallMs());
      const ofCluster = (field: "usedBytes" | "freeBytes"): bigint =>
        BigInt(Math.floor(view.members.registered.reduce((sum, { disk }) => sum + disk[field], 0) / view.replicas));
      return {
        ...{ clusterUsedBytes: ofCluster("usedBytes"), clusterFreeBytes: ofCluster("freeBytes") },
        ...{ keep: describe("keep"), quota: describe("quota"), expire: describe("expire") },
        quotaUsedBytes: BigInt(meter?.usedBytes ?? 0),
        keptSinceMs: BigInt(sinceMs === Infinity ? 0 : sinceMs),
        versioning: folders.erasOf(path).at(-1)?.state,
        documents: path === "/" ? [] : Object.keys(await documentsOf(parts, bucketOf(path))),
      };
    }),

    async *setFolder(request, { signal }) {
      await awaitCompleteView(view);
      for await (const _ of setFolder(parts, announcer, request, signal)) yield {};
      checkStillLeading(view);
    },

    async *purge(request, { signal }) {
      validatePath(request.path);
      await awaitCompleteView(view);
      for await (const { removed: writes, locked } of purge(parts, tasks, request, signal)) {
        const files = writes.filter(({ tombstone }) => !tombstone);
        const bytes = BigInt(files.reduce((sum, { size }) => sum + size, 0));
        yield {
          revisions: BigInt(files.length),
          bytes,
          deletes: BigInt(writes.length - files.length),
          locked: BigInt(locked),
        };
      }
      checkStillLeading(view);
    },
  };
}

function requireRevision(path: string, timeline: readonly PastWrite[], revision: bigint): PastWrite {
  const write = timeline.find(({ entry }) => entry.revision === revision);
  if (write && !write.entry.tombstone) return write;
  const problem = write ? "is a delete; name the one before it" : "is not in its history";
  throw new CairnError("not_found", `Revision ${revision} of ${quote(path)} ${problem}.`);
}

function requireFileAt(parts: HistoryParts, path: string, timeline: readonly PastWrite[], atMs: number): PastWrite {
  const state = stateAt(parts, path, timeline, atMs);
  if (typeof state !== "string") return state;
  const time = new Date(atMs).toJSON() ?? "that time";
  if (state === "absent") throw new CairnError("not_found", `There was no file at ${quote(path)} at ${time}.`);
  const { folders, runtime } = parts.view;
  const sinceMs = folders.keptSinceMs(path, runtime.clock.wallMs());
  const cause =
    sinceMs === Infinity
      ? "none is kept there"
      : atMs < sinceMs
        ? `it is whole only from ${new Date(sinceMs).toJSON()} on`
        : "it has been purged";
  throw new CairnError("not_found", `History does not show ${quote(path)} at ${time}; ${cause}.`);
}
