import { join } from "node:path";
import Sqlite from "better-sqlite3";
import { toArray } from "../support/data.js";
import { eventually } from "../support/wait.js";

const HEALING_MS = 90_000;

/** Waits for three sound copies of every file, spread over the zones, and nothing else on any store. */
export async function untilHealed(cluster) {
  await eventually(
    async () => {
      await cluster.collect();
      if (!(await cluster.status()).rebalance.balanced) throw new Error("the stores are not balanced");
      for (const [path, copies] of await cluster.copies()) {
        const sound = copies.filter(
          ({ tombstone, damaged, revision }) => !tombstone && !damaged && revision === copies[0].revision,
        );
        if (copies.length !== 3 || sound.length !== 3)
          throw new Error(`${path} has ${copies.length} copies, ${sound.length} of them live and sound`);
        if (zonesOf(copies.map(({ store }) => store)) < Math.min(3, zonesOf(cluster.stores)))
          throw new Error(`${path} is in too few zones`);
      }
      for (const store of cluster.stores) await checkBlobs(cluster, store);
      return true;
    },
    { timeoutMs: HEALING_MS, what: "the cluster to heal" },
  );
  for (const { address } of cluster.stores) {
    const damaged = (await toArray(cluster.peers.store(address).scrub({}))).flatMap(({ damagedPaths }) => damagedPaths);
    if (damaged.length > 0) throw new Error(`The store at ${address} has damaged copies of ${damaged}.`);
  }
}

function zonesOf(stores) {
  return new Set(stores.map(({ flags }) => flags.zone)).size;
}

async function checkBlobs(cluster, store) {
  const index = new Sqlite(join(store.flags.dir, "index.db"), { readonly: true });
  try {
    const used = "id IN (SELECT value ->> 0 FROM entries, json_each(extents))";
    const orphanRows = index.prepare(`SELECT count(*) FROM blobs WHERE NOT ${used}`).pluck().get();
    const expectedFiles = index.prepare(`SELECT count(*) FROM blobs WHERE bytes IS NULL AND ${used}`).pluck().get();
    const files = (await cluster.blobsOn(store)).length;
    if (orphanRows > 0 || files !== expectedFiles)
      throw new Error(
        `${store.address} has ${orphanRows} orphan blob rows, and ${files} blob files for ${expectedFiles} blobs`,
      );
  } finally {
    index.close();
  }
}
