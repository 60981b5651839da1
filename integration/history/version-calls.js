// What the gateway does in a bucket with versions, without HTTP, so that the simulator can run it.
import { BucketCalls } from "#client/bucket-calls.js";
import { EntryCalls } from "#client/entry-calls.js";

export const BUCKET = "/versions/";

/** A version's id is its revision. `remove` and `mark` resolve to whether a lock refused them. */
export function versionCallsOf(context) {
  const [files, buckets] = [new EntryCalls(context), new BucketCalls(context)];
  const change = async (key, revision, changes, options) =>
    (await buckets.changeVersion({ path: BUCKET + key, revision }, changes, options)) !== undefined;
  return {
    buckets,
    setUp: () => buckets.setVersioning(BUCKET, { state: "locking" }),
    async put(key, text, marks) {
      const beforeCommit = marks && (async (revision) => void (await change(key, revision, marks, { upcoming: true })));
      return (await files.write(BUCKET + key, text, { attributes: () => ({}), beforeCommit })).revision;
    },
    delete: (key) => files.delete(BUCKET + key, 0n, true),
    remove: (key, id) => change(key, id),
    mark: change,
    async list(key) {
      const found = await buckets.listVersions({ prefix: BUCKET + key, limit: 1000 });
      return found.map(({ entry }) => ({ id: entry.revision, isMarker: entry.tombstone }));
    },
    async read(key, revision) {
      let text = "";
      const gather = async (pieces) => {
        for await (const piece of pieces) text += Buffer.from(piece);
      };
      try {
        await files.read({ path: BUCKET + key, revision }, () => ({}), gather);
        return text;
      } catch (error) {
        if (error.code !== "not_found") throw error;
        return undefined;
      }
    },
    isOutage: ({ code }) => ["unavailable", "no_space"].includes(code),
  };
}
