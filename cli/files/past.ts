// What --at and --revision mean to the commands that read.
import { describeGap } from "../../client/history/gap.js";
import type { PastOptions } from "../../client/types/types.js";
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
