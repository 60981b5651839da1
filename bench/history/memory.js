import assert from "node:assert/strict";
import { setImmediate as nextTurn } from "node:timers/promises";
import { toHistoryEntry } from "#core/hidden.js";
import { Namespace } from "#nameserver/namespace/namespace.js";
import { pathOf } from "../scale/files.js";

const REVISIONS_PER_FILE = 10;

export const PATH_BYTES = pathOf(0).length;

/** What the nameserver's own structure grows by, on the heap and off it. A server's RSS would hide it in Node's own growth. */
export async function bytesPerKeptRevision(count) {
  const namespace = new Namespace({ replicas: 3, quorum: { size: 2, byZone: false }, inheritedMaxver: 0n });
  const stores = [{ files: 0 }, { files: 0 }, { files: 0 }];
  const before = await liveBytes();
  for (let index = 0; index < count; index++) {
    const revision = BigInt(index + 1);
    const path = pathOf(index % Math.ceil(count / REVISIONS_PER_FILE));
    const file = { path, revision, version: revision, size: 1, checksum: 1, modifiedMs: 1, takenMs: 1, attributes: {} };
    for (const store of stores) namespace.add(store, toHistoryEntry(file), false);
  }
  const grownBytes = (await liveBytes()) - before;
  assert.equal(namespace.hiddenCount, count);
  return grownBytes / count;
}

async function liveBytes() {
  // Buffers are freed a moment after the collection that finds them dead.
  for (let pass = 0; pass < 2; pass++) await nextTurn(globalThis.gc());
  const { heapUsed, arrayBuffers } = process.memoryUsage();
  return heapUsed + arrayBuffers;
}
