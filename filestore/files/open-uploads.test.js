import test from "ava";
import { Channel, deferred } from "#core/async.js";
import { CairnError } from "#core/errors.js";
import { systemRuntime } from "#core/runtime.js";
import { OpenUploads } from "#filestore/files/open-uploads.js";
import { writeHandlers } from "#filestore/handlers/write.js";

test("a write that fails under one sender is told to another, which has nothing left to send", async (t) => {
  const [begun, disk] = [deferred(), deferred()];
  const content = { append: () => (begun.resolve(), disk.promise), release: async () => {} };
  const limits = { maxUploads: 1, uploadIdleMs: 60_000, uploadResumeMs: 0 };
  const uploads = new OpenUploads(systemRuntime(), {}, { stage: () => content }, limits);
  const send = (...parts) => {
    const requests = new Channel();
    t.teardown(() => requests.end());
    for (const part of [{ case: "open", value: { uploadId: "one", chain: [], size: 0n } }, ...parts])
      requests.push({ part });
    return writeHandlers({ uploads }).upload(requests)[Symbol.asyncIterator]();
  };

  send({ case: "piece", value: { offset: 0n, data: Buffer.alloc(10) } });
  await begun.promise;
  const second = send();
  t.deepEqual((await second.next()).value.part, { case: "resumeOffset", value: 10n });
  disk.reject(new CairnError("no_space", "The disk is full."));
  await t.throwsAsync(second.next(), { code: "no_space" });
});
