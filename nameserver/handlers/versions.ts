import { validateVersion } from "../../core/entry.js";
import { CairnError, quote } from "../../core/errors.js";
import { noteKey } from "../../core/hidden.js";
import { validateSettingsFolder } from "../../core/settings.js";
import { bucketOf, type Era, formatEras } from "../../core/versioning.js";
import type { NameServer, SetBucketRequest, SetVersioning } from "../../proto/gen/cairn/v1/nameserver_pb.js";
import { changesFromWire, modeOf } from "../../proto/marks.js";
import type { Handlers } from "../../rpc/service.js";
import type { HistoryParts } from "../history/parts.js";
import { settleSettings } from "../history/set-folder.js";
import { changeMarks, deleteVersion, Locked } from "../versions/changes.js";
import { documentsOf, setDocument } from "../versions/documents.js";
import { listedVersion, versionsOf } from "../versions/version-list.js";
import type { Versioning } from "../versions/versioning.js";
import { checkStillLeading } from "../view/serving.js";
import { checkUnchangedSince } from "../writes/hidden.js";
import { awaitCompleteView, guarded } from "./guarded.js";
import type { HistoryTasks } from "./history.js";

export type VersionHandlers = Pick<
  Handlers<typeof NameServer>,
  "getBucket" | "setBucket" | "findVersion" | "changeVersion" | "getLastVersion"
>;

export function versionHandlers(parts: HistoryParts, tasks: HistoryTasks, versioning: Versioning): VersionHandlers {
  const { view } = parts;

  async function* change(
    { path, change, confined, asOf }: SetBucketRequest,
    signal: AbortSignal,
  ): AsyncGenerator<void> {
    const caller = { confined, asOf, signal };
    if (change.case === "versioning") yield* versioning.begin(path, eraIn(change.value), caller);
    else if (change.case === "document") await setDocument(parts, path, change.value.name, change.value.packed, asOf);
    else if (change.value) yield* versioning.reset(path, caller);
    else throw new CairnError("invalid", "SetBucket takes a change.");
  }

  return {
    getBucket: guarded(view, async ({ path, within }) => {
      if (path !== "/") validateBucket(path);
      // Nothing can be out of sight in a cluster that has never had a setting.
      if (!view.znodes.roster.hasSettings && view.namespace.hiddenCount === 0) return {};
      await awaitCompleteView(view);
      await settleSettings(parts);
      if (path === "/") return { versioned: view.folders.versioned.filter((one) => (within || one).startsWith(one)) };
      return { eras: formatEras(view.folders.erasOf(path)), documents: await documentsOf(parts, path) };
    }),

    async *setBucket(request, { signal }) {
      validateBucket(request.path);
      await awaitCompleteView(view);
      try {
        for await (const _ of change(request, signal)) yield {};
      } catch (error) {
        yield refusalIn(error);
      }
      checkStillLeading(view);
    },

    findVersion: guarded(view, async ({ path, revision, isNull }) => {
      await awaitCompleteView(view);
      const list = await versionsOf(parts, path);
      const found = list.versions.findLast((one) =>
        isNull ? one.isNull : !revision || one.entry.revision === revision,
      );
      const { entry, version } = found ? listedVersion(parts, list, found) : {};
      return { entry, version };
    }),

    changeVersion: guarded(view, async (request, { signal }) => {
      const { path, revision, marks, bypass: asked, confined, upcoming, asOf } = request;
      validateVersion(revision);
      await awaitCompleteView(view);
      if (upcoming && revision > view.versions.last)
        throw new CairnError("invalid", `The version ${revision} has not been handed out.`);
      if (view.folders.hasErasInDoubt(path)) await versioning.endDoubt(path);
      const bypass = asked && !confined;
      function carryOut(): Promise<void> {
        signal.throwIfAborted();
        checkUnchangedSince(view, [noteKey({ path, revision })], asOf);
        if (!marks) return deleteVersion(parts, { path, revision }, bypass);
        return changeMarks(parts, tasks, {
          path,
          revision,
          changes: changesFromWire(marks),
          bypass,
          confined,
          upcoming,
        });
      }
      return view.mutexes.paths.run([path], carryOut).then(() => ({}), refusalIn);
    }),

    getLastVersion: () => ({ version: view.versions.last }),
  };
}

function refusalIn(error: unknown): { refusal: string } {
  if (error instanceof Locked) return { refusal: error.message };
  throw error;
}

function validateBucket(path: string): void {
  validateSettingsFolder(path);
  if (path !== bucketOf(path)) throw new CairnError("invalid", `${quote(path)} is no top-level folder.`);
}

function eraIn({ state, mode, count, years }: SetVersioning): Omit<Era, "after"> {
  if (state !== "enabled" && state !== "suspended" && state !== "locking")
    throw new CairnError("invalid", "Versioning is enabled, suspended or locking.");
  return { state, retention: mode ? { mode: modeOf(mode), count, unit: years ? "Years" : "Days" } : undefined };
}
