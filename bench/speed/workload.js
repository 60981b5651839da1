import assert from "node:assert/strict";
import { randomBytes } from "node:crypto";
import { KiB, MiB } from "#core/limits.js";
import { inParallel, timeCalls, timed } from "../support/statistics.js";

const FOLDERS = 30;
/** The sizes of documents and photos, and how many files of each there are for every thirty small ones. */
const MEDIUM = { "128-kib": { sizeBytes: 128 * KiB, share: 10 }, "1-mib": { sizeBytes: MiB, share: 3 } };
const noise = randomBytes(2 * MiB);

/** Each index gives other bytes, at no cost, so that a check notices a piece in the wrong place. */
export function content(index, sizeBytes) {
  const start = (index * 1021) % MiB;
  return noise.subarray(start, start + sizeBytes);
}

/**
 * Gives every system the same work, and resolves to `{ rate, p50Ms, p99Ms }` by measure. A system has:
 *
 * - `makeFolder(path)`, `list(folder)` and `remove(path)`
 * - `write(path, bytes)` and `writeStream(path, chunks, sizeBytes)`, which resolve once three copies are flushed
 * - `read(path)`, and `readStream(path)`, whose chunks last until the next is asked for
 * - perhaps `countBytes(path)`, which reads the file in another process and throws it away
 * - `reconnect()`, which forgets whatever the client has cached
 * - `checkCopies(files)`, which fails unless the servers hold each `{ path, sizeBytes }` three times
 */
export async function runWorkload(system, settings, profiled) {
  const results = {};
  const measure = async (name, work) => (results[name] = await profiled(name, work));
  const { phases, batches, smallFiles, callers } = settings;
  // First, because GlusterFS is markedly slower at it after thousands of small files.
  if (phases.includes("large")) await largeFile(system, settings, measure);
  const batchOf = (name, count, sizeBytes) => manyFiles(system, { name, count, sizeBytes, callers }, measure);
  if (phases.includes("small"))
    for (let batch = 1; batch <= batches; batch++) await (await batchOf(batch, smallFiles, KiB)).remove();
  // These stay, since a system that frees their space later would do so during the next measure.
  if (phases.includes("medium"))
    for (const [name, { sizeBytes, share }] of Object.entries(MEDIUM))
      await batchOf(name, Math.ceil((smallFiles * share) / 30), sizeBytes);
  return results;
}

let filesMade = 0;

async function manyFiles(system, { name: batch, count, sizeBytes, callers }, measure) {
  const folders = Array.from({ length: FOLDERS }, (_, index) => `/batch${batch}-${index}`);
  const files = Array.from({ length: count }, (_, index) => ({
    path: `${folders[index % FOLDERS]}/file${index}`,
    bytes: content(filesMade++, sizeBytes),
    sizeBytes,
  }));
  const measureEach = (name, work) =>
    measure(`${name}-${batch}`, () => timeCalls(count, callers, (index) => work(files[index])));
  for (const folder of folders) await system.makeFolder(folder);

  await measureEach("create", ({ path, bytes }) => system.write(path, bytes));
  await system.checkCopies(files);

  await system.reconnect();
  await measureEach("read", async (file) => (file.read = await system.read(file.path)));
  for (const { path, bytes, read } of files) assert(bytes.equals(read), `${path} came back with other content`);

  return {
    async remove() {
      await measureEach("delete", ({ path }) => system.remove(path));
      await inParallel(FOLDERS, callers, async (index) => assert.deepEqual(await system.list(folders[index]), []));
    },
  };
}

async function largeFile(system, { largeMib }, measure) {
  const [path, sizeBytes] = ["/large", largeMib * MiB];
  const measureOnce = (name, work) => measure(name, async () => ({ rate: (1000 * largeMib) / (await timed(work)).ms }));
  function* chunks() {
    for (let index = 0; index < largeMib; index++) yield content(index, MiB);
  }

  await measureOnce("write-large", () => system.writeStream(path, chunks(), sizeBytes));
  await system.checkCopies([{ path, sizeBytes }]);

  await system.reconnect();
  let readBytes = 0;
  await measureOnce("read-large", async () => {
    if (system.countBytes) readBytes = await system.countBytes(path);
    else for await (const chunk of system.readStream(path)) readBytes += chunk.length;
  });
  assert.equal(readBytes, sizeBytes);
  await checkLarge(system.readStream(path), sizeBytes);
}

async function checkLarge(chunks, sizeBytes) {
  let offset = 0;
  for await (let rest of chunks)
    while (rest.length > 0) {
      const expected = content(Math.floor(offset / MiB), MiB).subarray(offset % MiB, (offset % MiB) + rest.length);
      assert(expected.equals(rest.subarray(0, expected.length)), `The large file differs after byte ${offset}`);
      offset += expected.length;
      rest = rest.subarray(expected.length);
    }
  assert.equal(offset, sizeBytes);
}
