import type { Entry } from "../../core/entry.js";
import { CairnError, hasCode, quote } from "../../core/errors.js";
import { validatePath } from "../../core/path.js";
import type { Operation } from "../connection/operation.js";
import { attributesOf } from "../types/file-info.js";
import { type Past, preconditionOf, validateFileAttributes } from "../types/options.js";
import type { CopyOptions } from "../types/types.js";
import { smallSender } from "../writing/senders.js";
import { writeFile } from "../writing/write-file.js";
import { deleteFile } from "./delete.js";
import { locate, type Located } from "./read.js";

const NO_BYTES = new Uint8Array();

export async function copyFile(
  operation: Operation,
  from: string,
  to: string,
  options: CopyOptions,
  moves = false,
): Promise<{ source: Entry; copy: Entry }> {
  validatePath(from);
  validatePath(to);
  validateFileAttributes(options);
  if (from === to)
    throw new CairnError("invalid", `${quote(from)} is both the source and the destination; name another.`);
  const precondition = preconditionOf(options);
  let located!: Located;
  const copy = await writeFile(operation, {
    path: to,
    sender: smallSender(operation, NO_BYTES),
    precondition,
    beside: from,
    forQuota: { moves },
    // The source is looked up before the grant. Looked up after it, the source could be newer than the copy's own
    // revision, and a write in between could hide the copy.
    beforeGrant: async () => void (located = await locateSource(operation, from)),
    draft(sent) {
      const { entry: source, replicas } = located;
      const { size, checksum } = source;
      const composition = { parts: [{ source, offset: 0, length: size, replicas }], sent };
      const modifiedMs = options.modified?.getTime() ?? source.modifiedMs;
      return { size, checksum, attributes: attributesOf(options, source.attributes), modifiedMs, composition };
    },
  });
  return { source: located.entry, copy };
}

/** The copy is acknowledged before the source is deleted, so the file always exists under at least one name. */
export async function moveFile(operation: Operation, from: string, to: string, options: CopyOptions): Promise<Entry> {
  const { source, copy } = await copyFile(operation, from, to, options, true);
  operation.progressed();
  try {
    await deleteFile(operation, from, source.revision);
  } catch (error) {
    if (!(error instanceof CairnError) || operation.signal.aborted) throw error;
    const changed = hasCode(error, "condition_failed") && !error.outcomeUnknown;
    const rest = changed
      ? "has changed since, so it was left alone."
      : `may still be there, so move it again: ${error.message}`;
    throw new CairnError(error.code, `${quote(from)} was copied to ${quote(to)} but ${rest}`, {
      cause: error,
      outcomeUnknown: !changed,
    });
  }
  return copy;
}

/**
 * Locates a file to copy from, and retries while the answer is stale: a copy of an outdated revision would look up to
 * date.
 */
export async function locateSource(operation: Operation, path: string, past?: Past): Promise<Located> {
  for (;;) {
    const located = await locate(operation, path, { past });
    if (located.replicas.length === 0)
      throw new CairnError(
        "corrupt",
        `Every copy of ${quote(path)} is damaged; wait for repair, or restore it from a backup.`,
      );
    if (!located.stale) return located;
    await operation.pauseAfter(
      new CairnError(
        "unavailable",
        `${quote(path)} may have a newer revision on stores that are away; bring them back.`,
      ),
    );
  }
}
