/** The part of a period for which no clock can cut history short. */
const TRUSTED_PART = 0.9;

/**
 * Checks what one path's history showed against the record of its writes.
 *
 * - `calls` are the path's, as in `History`.
 * - `views` are `{ start, end, items }`, with items as the library gives them.
 * - `purges` are `{ start, end, ok }`.
 * - `keptFrom` is when the setting was acknowledged.
 */
export function checkPast(path, { calls, views, purges, keptFrom, keepMs }) {
  const writes = calls.filter(({ kind, outcome }) => kind !== "read" && outcome !== "failed");
  const acknowledged = writes.filter(({ kind, outcome }) => kind === "write" && outcome === "ok");
  const byWriter = new Map(calls.filter(({ kind }) => kind === "write").map((call) => [call.writer, call]));
  const fail = (view, problem) => {
    const shown = view.items.map(({ revision, deleted, metadata }) => `${revision}:${deleted ? "-" : metadata.writer}`);
    throw new Error(
      `The history of ${path} at ${view.start.toFixed(1)}..${view.end.toFixed(1)} ${problem}: [${shown}]`,
    );
  };

  /** The earliest that anything can have replaced each. */
  const replacedFrom = new Map(
    acknowledged.map((write) => {
      const isLater = (other) => (other.revision ? other.revision > write.revision : other.end > write.start);
      return [
        write,
        writes.reduce((first, other) => (isLater(other) ? Math.min(first, other.start) : first), Infinity),
      ];
    }),
  );
  const mayBeGone = (write, { end }) => {
    const replaced = replacedFrom.get(write);
    // A purge that failed may still have been carried out, and later.
    const mayBePurged = purges.some((purge) => purge.start < end && replaced < (purge.ok ? purge.end : end));
    return mayBePurged || replaced < keptFrom || replaced + TRUSTED_PART * keepMs < end;
  };

  /** By revision: when a view that had it ended, and when a later one that lacked it did. */
  const fates = new Map();
  for (const view of views.toSorted((a, b) => a.end - b.end)) {
    const files = view.items.filter(({ deleted, stale }) => !deleted && !stale);
    const has = new Set(view.items.map(({ revision }) => revision));
    for (const write of acknowledged)
      if (write.end < view.start && !has.has(write.revision) && !mayBeGone(write, view))
        fail(view, `lacks ${write.writer}, which was acknowledged as revision ${write.revision}`);

    const purgedFrom = Math.max(...purges.map(({ start, end, ok }) => (ok && end < view.start ? start : -Infinity)));
    for (const { revision, size, checksum, metadata } of files) {
      const write = byWriter.get(metadata.writer);
      if (!write) fail(view, `has revision ${revision}, which nobody wrote`);
      // A commit that was given up before the setting can still be on its way.
      if (write.start > keptFrom && (!writes.includes(write) || (write.revision ?? revision) !== revision))
        fail(view, `has revision ${revision} of ${write.writer}, which failed for certain`);
      if (write.value && write.value !== `${write.writer} ${size} ${checksum}`)
        fail(view, `has other content for ${write.writer}`);
      if (acknowledged.some((later) => later.revision > revision && later.end < purgedFrom))
        fail(view, `has revision ${revision}, which was purged`);
      if (fates.get(revision)?.goneAt < view.start) fail(view, `has revision ${revision} again`);
      if (!fates.has(revision)) fates.set(revision, { seenAt: view.end });
    }
    for (const [revision, fate] of fates) if (fate.seenAt < view.start && !has.has(revision)) fate.goneAt ??= view.end;

    const deletes = writes.filter(({ kind, start }) => kind === "delete" && start < view.end);
    // The leader deletes a path once more if a delete was collected with no mark.
    if (deletes.length === 0 && view.items.some(({ deleted }) => deleted)) fail(view, "has a delete that nobody made");
  }
}
