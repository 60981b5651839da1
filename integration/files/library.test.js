import { getEventListeners } from "node:events";
import test from "ava";
import { CairnError, connect } from "cairnfs";
import { bytesFor, digestOf, KiB, MiB, toArray } from "../support/data.js";
import { shareDevCluster } from "../support/dev.js";
import { eventually } from "../support/wait.js";

shareDevCluster(test);

function collectWarnings() {
  const warnings = [];
  process.on("warning", ({ name }) => warnings.push(name));
  return warnings;
}

test.serial("ranges are exact at the edges of blocks, pieces and the file", async (t) => {
  const { cairn } = t.context;
  for (const size of [0, 10, 256 * KiB, 256 * KiB + 1, 2 * MiB + 3]) {
    const bytes = bytesFor(size, size);
    await cairn.create("/ranges", bytes);
    for (const offset of [0, 1, 64 * KiB - 1, 512 * KiB, Math.max(size - 1, 0), size, size + 1])
      for (const length of [0, 1, 256 * KiB, 256 * KiB + 1, undefined]) {
        const expected = digestOf(bytes.subarray(offset, length === undefined ? size : offset + length));
        const what = `${length} bytes at ${offset} of ${size}`;
        t.is(digestOf(await cairn.readFile("/ranges", { offset, length })), expected, what);
        t.is(digestOf(Buffer.concat(await toArray(await cairn.read("/ranges", { offset, length })))), expected, what);
      }
  }
  for (const range of [{ offset: -1 }, { length: -1 }, { offset: 0.5 }, { length: NaN }])
    await t.throwsAsync(cairn.readFile("/ranges", range), { instanceOf: CairnError, code: "invalid" });
});

test.serial("a call whose signal has already aborted does nothing", async (t) => {
  const { cairn, dev } = t.context;
  const { revision } = await cairn.create("/untouched", "content");
  const signal = AbortSignal.abort(new Error("Too late."));
  for (const call of [
    () => connect({ nameserver: dev.address, signal }),
    () => cairn.create("/untouched", "other", { signal }),
    () => cairn.delete("/untouched", { signal }),
    () => cairn.read("/untouched", { signal }),
    () => cairn.readFile("/untouched", { signal }),
    () => cairn.stat("/untouched", { signal }),
    () => toArray(cairn.list("/**", { signal })),
  ])
    await t.throwsAsync(call, { is: signal.reason });
  t.like(await cairn.stat("/untouched"), { revision });
});

test.serial("a signal ends an open stream, even one that nobody is reading", async (t) => {
  const { cairn } = t.context;
  for (const size of [10, 2 * MiB]) {
    await cairn.create("/open", bytesFor(size, size));
    const controller = new AbortController();
    const stream = await cairn.read("/open", { signal: controller.signal });
    controller.abort(new Error("Enough."));
    t.true(await eventually(() => stream.closed, { timeoutMs: 2000 }));
    await t.throwsAsync(toArray(stream), { is: controller.signal.reason });
  }
});

test.serial("a signal ends a listing between two items", async (t) => {
  const { cairn } = t.context;
  for (const name of "ab") await cairn.create(`/listed/${name}`, "");
  const controller = new AbortController();
  const items = cairn.list("/listed", { signal: controller.signal })[Symbol.asyncIterator]();
  t.like((await items.next()).value, { path: "/listed/a" });
  controller.abort(new Error("Enough."));
  await t.throwsAsync(items.next(), { is: controller.signal.reason });
});

test.serial("a timeout too long for a timer means waiting, not failing at once", async (t) => {
  const warnings = collectWarnings();
  for (const timeoutMs of [2 ** 31, Infinity]) {
    const cairn = await connect({ nameserver: t.context.dev.address, timeoutMs });
    t.teardown(() => cairn.close());
    await cairn.create("/patient", "content");
    t.is(String(await cairn.readFile("/patient")), "content");
  }
  t.deepEqual(warnings, []);
});

test.serial("one signal serves many calls at once, and none keeps hold of it", async (t) => {
  const warnings = collectWarnings();
  const { signal } = new AbortController();
  await t.context.cairn.create("/shared", "content");
  const read = async () => toArray(await t.context.cairn.read("/shared", { signal }));
  await Promise.all(Array.from({ length: 20 }, read));
  await eventually(() => getEventListeners(signal, "abort").length === 0);
  t.deepEqual(warnings, []);
});
