import { COPY_PATH, MIXES } from "./workload.js";

/** Reads every path, and then makes one call of each kind. Resolves to the first that failed or was stale, in words. */
export async function findFailingCall(workload, cairn, by) {
  const { paths, random } = workload;
  const kinds = Object.keys(MIXES.everything).map((kind) => [kind, random.pick(paths)]);
  for (const [kind, path] of [...[...paths, COPY_PATH].map((path) => ["read", path]), ...kinds]) {
    const { stale } = workload.counts;
    if (!(await workload.call(kind, cairn, path, by)))
      return `${kind} of ${path} failed: ${workload.lastFailure.message}`;
    if (workload.counts.stale > stale) return `${kind} of ${path} had a stale answer`;
  }
  return undefined;
}
