// What a restore is to bring back, and what is in its place.
import type { Entry } from "../../core/entry.js";
import { CairnError, quote } from "../../core/errors.js";
import { entryFromWire } from "../../proto/convert.js";
import { PastView } from "../../proto/gen/cairn/v1/nameserver_pb.js";
import type { Operation } from "../connection/operation.js";
import { listEntries, type ListQuery } from "../files/list.js";
import { locate } from "../files/read.js";
import { asFolder, parentOf, refuseNesting } from "../folders/paths.js";
import { pastOf } from "../types/options.js";
import type { RestoreOptions } from "../types/types.js";
import { describeGap } from "./gap.js";
import { settingsOf } from "./settings.js";

export interface RestorePlan {
  /** The revisions to bring back. */
  readonly wanted: readonly Entry[];
  /** The paths for which history does not reach back to that time. */
  readonly unknown: readonly string[];
  /** The live files at and below the destination. */
  readonly present: readonly Entry[];
  /** Some of those may not be the latest. */
  readonly stale: boolean;
  /** As `findGap` gives it, for a folder. */
  readonly gap: string | undefined;
  readonly destination: string;
  readonly destinationOf: (path: string) => string;
}

export async function planRestore(operation: Operation, path: string, options: RestoreOptions): Promise<RestorePlan> {
  const { at, to } = options;
  const past = pastOf(options);
  const [folder, target] = [asFolder(path), asFolder(to ?? path)];
  if (options.delete && at === undefined)
    throw new CairnError("invalid", "To delete what was not there takes a time; say when.");
  if (options.delete && folder !== target) refuseNesting("restore", folder, target);
  const inPlace = folder === target;
  // As for a copy, a file goes into a destination that ends in "/".
  const file = to === undefined ? path : to.endsWith("/") ? to + path.slice(path.lastIndexOf("/") + 1) : to;
  const destinationOf = (from: string): string => (from.startsWith(folder) ? target + from.slice(folder.length) : file);

  // The present is listed first, so that a file which is made meanwhile is not taken for one to delete.
  const present = await listAt(operation, to ?? path);
  const view = past ? { view: PastView.AT_WITH_UNKNOWN, atMs: past.value } : { view: PastView.DELETED };
  const { files: wanted, unknown } =
    past?.case === "revision"
      ? { files: [(await locate(operation, path, { past })).entry], unknown: [] }
      : await listAt(operation, path, view);
  const isOneFile = wanted.length === 1 && wanted[0]?.path === path && path !== folder;
  const gap = await findGap(operation, isOneFile ? parentOf(path) : folder, at);
  const isEmptied = inPlace && options.delete && present.files.length > 0;
  if (wanted.length === 0 && !(isEmptied && unknown.length < present.files.length))
    refuseNothing(path, at, gap, inPlace ? present.files : []);
  return {
    ...{ wanted, unknown, stale: present.stale, gap: isOneFile ? undefined : gap, destinationOf },
    present: isOneFile
      ? present.files.filter((other) => !options.delete || inPlace || other.path === file)
      : present.files,
    destination: isOneFile ? destinationOf(path) : target,
  };
}

export async function findGap(operation: Operation, folder: string, at: Date | undefined): Promise<string | undefined> {
  return describeGap((await settingsOf(operation, folder)).keptSince, at);
}

/** A folder with nothing left to undelete passes, so that a restore can be run again. */
function refuseNothing(path: string, at: Date | undefined, gap: string | undefined, present: readonly Entry[]): void {
  const [name, why] = [quote(path), gap === undefined ? "" : `; ${gap}`];
  if (at) throw new CairnError("not_found", `History shows nothing at ${name} at ${at.toJSON()}${why}.`);
  if (present.length === 0 || gap) throw new CairnError("not_found", `History shows nothing deleted at ${name}${why}.`);
  if (present.every((file) => file.path === path) && !path.endsWith("/"))
    throw new CairnError("invalid", `${name} is not deleted; name a time or a revision to go back to.`);
}

/** The file at the path, and those below it. */
async function listAt(
  operation: Operation,
  path: string,
  past?: ListQuery["past"],
): Promise<{ files: Entry[]; unknown: string[]; stale: boolean }> {
  const found = { files: [] as Entry[], unknown: [] as string[], stale: false };
  for await (const { entry: sent, unknown, stale } of listEntries(operation, { tree: path, past })) {
    const entry = entryFromWire(sent);
    if (unknown) found.unknown.push(entry.path);
    else found.files.push(entry);
    found.stale ||= stale;
  }
  return found;
}
