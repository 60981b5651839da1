// A local file that changes during its upload. It is far larger than what an upload reads ahead of its progress.
import { appendFileSync, chmodSync, renameSync, statSync, truncateSync, utimesSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import test from "ava";
import { bytesFor, digestOf, MiB } from "../support/data.js";
import { shareDevCluster } from "../support/dev.js";
import { localFolder } from "../support/trees.js";

shareDevCluster(test);

const [OLD, NEW] = [bytesFor("old", 6 * MiB), bytesFor("new", 6 * MiB)];
const TIME = new Date("2001-01-01");

async function setUp(t) {
  const root = await localFolder(t, { file: OLD });
  const local = join(root, "file");
  utimesSync(local, TIME, TIME);
  return { root, local, cairn: t.context.cairn };
}

/** An `onProgress` that calls `change` early in each of the first tries, and counts the tries. */
function changing(change, times = 1) {
  let sentBytes = Infinity;
  const onProgress = (bytes) => {
    if (bytes < sentBytes && ++onProgress.tries <= times) change(onProgress.tries);
    sentBytes = bytes;
  };
  return Object.assign(onProgress, { tries: 0 });
}

const CHANGES = {
  rewritten: [(local) => writeFileSync(local, NEW), NEW],
  "rewritten longer": [(local) => writeFileSync(local, Buffer.concat([NEW, OLD])), Buffer.concat([NEW, OLD])],
  "rewritten under its old time": [
    (local) => (writeFileSync(local, NEW, { flag: "r+" }), utimesSync(local, TIME, TIME)),
    NEW,
  ],
};

for (const [how, [change, expected]] of Object.entries(CHANGES))
  test.serial(`a file that is ${how} is sent again`, async (t) => {
    const { local, cairn } = await setUp(t);
    const { modified } = await cairn.uploadFile(local, "/changed", { onProgress: changing(() => change(local)) });
    t.is(digestOf(await cairn.readFile("/changed")), digestOf(expected));
    t.is(modified.getTime(), Math.floor(statSync(local).mtimeMs));
  });

for (const size of [0, 8])
  test.serial(
    `a file that is cut to ${size} bytes may be half written, and does not replace the stored one`,
    async (t) => {
      const { local, cairn } = await setUp(t);
      await cairn.create("/cut", "good");
      const onProgress = changing(() => truncateSync(local, size));
      await t.throwsAsync(cairn.uploadFile(local, "/cut", { onProgress }), { message: /changed while it was read/ });
      t.is(String(await cairn.readFile("/cut")), "good");
    },
  );

test.serial("a log that grows, or is rotated, is stored at the first try", async (t) => {
  const { local, cairn } = await setUp(t);
  for (const change of [
    () => chmodSync(local, 0o600),
    () => appendFileSync(local, "+"),
    () => renameSync(local, `${local}.1`),
  ]) {
    const onProgress = changing(change);
    await cairn.uploadFile(local, "/log", { onProgress });
    t.is(onProgress.tries, 1);
  }
  t.is(digestOf(await cairn.readFile("/log")), digestOf(Buffer.concat([OLD, Buffer.from("+")])));
});

test.serial("a file that never rests fails by name, and the stored one stays", async (t) => {
  const { root, local, cairn } = await setUp(t);
  await cairn.create("/busy/file", "good");
  const rewrite = () => writeFileSync(local, OLD, { flag: "r+" });
  const expected = { code: "invalid", message: /\/file" changed while it was read/ };
  await t.throwsAsync(cairn.uploadFile(local, "/busy/file", { onProgress: rewrite }), expected);
  await cairn.create("/busy/extra", "extra");
  const problems = [];
  await cairn.sync(root, "cairn:/busy", {
    delete: true,
    onProgress: rewrite,
    onProblem: (problem) => problems.push(problem),
  });
  t.like(problems[0], { path: local, skipped: false });
  t.deepEqual(
    [String(await cairn.readFile("/busy/file")), String(await cairn.readFile("/busy/extra"))],
    ["good", "extra"],
  );
});

test.serial("a file whose size says nothing of its content is stored whole", async (t) => {
  await t.context.cairn.uploadFile("/proc/self/status", "/status");
  t.regex(String(await t.context.cairn.readFile("/status")), /^Name:[^]*ctxt_switches/);
});
