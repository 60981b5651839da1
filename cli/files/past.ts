// What history means to the commands on files.
import { Operation } from "../../client/connection/operation.js";
import { asFolder } from "../../client/folders/paths.js";
import { describeGap } from "../../client/history/gap.js";
import type { PastOptions } from "../../client/types/types.js";
import { ignore } from "../../core/async.js";
import { CairnError, hasCode, quote } from "../../core/errors.js";
import type { Connection } from "../arguments/connection.js";
import { warn } from "../terminal/output.js";
import type { FileFlags } from "./file-flags.js";

export const FOLDER_OF_THE_PAST = 'use "cairn restore PATH --at TIME --to COPY" and fetch the copy';

export function pastOptionsOf({ at, revision }: PastOptions): PastOptions {
  return { at, revision };
}

export function isPast({ at, revision }: PastOptions): boolean {
  return at !== undefined || revision !== undefined;
}

export function refusePastOfMany(flags: FileFlags, sources: readonly string[]): void {
  if (isPast(flags) && (flags.recursive || flags.glob))
    throw new CairnError(
      "invalid",
      `Only files that you name can be read from history; for more, ${FOLDER_OF_THE_PAST}.`,
    );
  if (flags.revision !== undefined && sources.length > 1)
    throw new CairnError("invalid", "--revision is for one file; name just that one.");
}

/** A listing leaves out what history does not reach back to, which would look as if it had not been there. */
export async function warnOfGap({ cairn, signal }: Connection, path: string, at?: Date): Promise<void> {
  const settings = await cairn.folder(path, { signal }).catch((error: unknown) => {
    // A confined token may list more than it may ask about, and the staging area has no settings.
    if (!hasCode(error, "denied") && !hasCode(error, "invalid")) throw error;
  });
  const gap = settings && describeGap(settings.keptSince, at);
  if (!gap) return;
  const what = at ? `What ${quote(path)} held at ${at.toJSON()}` : `What was replaced or deleted in ${quote(path)}`;
  warn(`${what} may be missing, since ${gap}.`);
}

/** Settings belong to the path, so to rename a folder can end its protection. */
export async function warnOfShorterKeep({ context, signal }: Connection, from: string, to: string): Promise<void> {
  // One try, since it is only for a warning, and a leader of the first release knows nothing of settings.
  const keepOf = (path: string): Promise<bigint | void> =>
    Operation.run(context, signal, (operation) =>
      operation.tryLeader(
        async (leader, options) => (await leader.getFolder({ path: asFolder(path) }, options)).keep?.value ?? 0n,
      ),
    ).catch(ignore);
  const [before, after] = await Promise.all([keepOf(from), keepOf(to)]);
  if (before && after !== undefined && after < before)
    warn(`${quote(to)} does not keep history as long as ${quote(from)}; set that with "cairn folder --keep".`);
}
