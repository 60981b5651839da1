import test from "ava";
import { temporaryDirectory } from "../../integration/support/cluster.js";
import { startDisk } from "./systems/disk.js";
import { runWorkload } from "./workload.js";

const SETTINGS = { phases: ["small", "large"], batches: 1, smallFiles: 4, callers: 2, largeMib: 2 };

const FAULTS = {
  "gives back other bytes": [() => ({ read: async () => Buffer.alloc(1024) }), /other content/],
  "deletes nothing": [() => ({ remove: async () => {} }), /file\d/],
  "reorders a large file": [
    (disk) => ({ writeStream: (path, chunks) => disk.writeStream(path, [...chunks].reverse()) }),
    /differs after byte 0/,
  ],
};

for (const [title, [fault, message]] of Object.entries(FAULTS))
  test(`a system that ${title} gets no figures`, async (t) => {
    const disk = await startDisk(await temporaryDirectory(t));
    const run = runWorkload({ ...disk, ...fault(disk) }, SETTINGS, (_, work) => work());
    await t.throwsAsync(run, { message });
  });
