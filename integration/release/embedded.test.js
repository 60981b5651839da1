import { readdir } from "node:fs/promises";
import test from "ava";
import { CairnError, startCluster } from "cairnfs";
import { temporaryDirectory } from "../support/cluster.js";
import { textsIn } from "../support/files.js";
import { runModule } from "../support/programs.js";

const failure = (code, message) => ({ instanceOf: CairnError, code, message });

async function start(t, options) {
  const cluster = await startCluster(options);
  t.teardown(() => cluster.stop());
  return cluster;
}

test.serial("several run at once, and each has its own files and its own end", async (t) => {
  const clusters = await Promise.all([start(t), start(t, { stores: 1 })]);
  const [three, one] = await Promise.all(clusters.map((cluster) => cluster.connect()));
  await three.create("/file", "three");
  await one.create("/file", "one");
  t.is((await one.stat("/file")).replicas.length, 1);
  t.regex(clusters[0].address, /^127\.0\.0\.1:[1-9]\d*$/);

  await Promise.all([clusters[1].stop(), clusters[1].stop()]);
  await t.throwsAsync(one.stat("/file"), failure("unavailable", /closed/));
  await t.throwsAsync(clusters[1].connect(), failure("unavailable", /stopped/));
  t.deepEqual(await textsIn(three), { "/file": "three" });
});

test.serial("a named directory serves one cluster at a time, and keeps its files", async (t) => {
  const options = { dir: await temporaryDirectory(t), stores: 2 };
  const first = await start(t, options);
  await t.throwsAsync(startCluster(options), failure("invalid", /in use/));
  await (await first.connect()).create("/kept", "content");
  await first.stop();
  t.deepEqual((await readdir(options.dir)).sort(), ["oracle", "store-1", "store-2"]);
  t.deepEqual(await textsIn(await (await start(t, options)).connect()), { "/kept": "content" });
});

test.serial("it is silent, removes its temporary directory, and lets the process exit", async (t) => {
  const TMPDIR = await temporaryDirectory(t);
  const program = `
    import { readdirSync } from "node:fs";
    import { startCluster } from "cairnfs";
    const cluster = await startCluster();
    const leftOpen = await cluster.connect();
    await leftOpen.create("/file", Buffer.alloc(3_000_000));
    console.log(readdirSync(process.env.TMPDIR).length);
    await cluster.stop();`;
  t.like(await runModule(program, { env: { TMPDIR } }), { stdout: "1\n", stderr: "" });
  t.deepEqual(await readdir(TMPDIR), []);
});

test.serial("a start that is aborted midway leaves nothing behind", async (t) => {
  const TMPDIR = await temporaryDirectory(t);
  const program = `
    import { watch } from "node:fs";
    import { startCluster } from "cairnfs";
    const controller = new AbortController();
    const watcher = watch(process.env.TMPDIR, () => controller.abort("enough"));
    await startCluster({ signal: controller.signal }).catch(console.log);
    watcher.close();`;
  t.like(await runModule(program, { env: { TMPDIR } }), { stdout: "enough\n", stderr: "" });
  t.deepEqual(await readdir(TMPDIR), []);
});

test.serial("the signal has no hold on a cluster that has started", async (t) => {
  const controller = new AbortController();
  const cluster = await start(t, { stores: 1, signal: controller.signal });
  controller.abort();
  t.like(await (await cluster.connect()).create("/file", "content"), { size: 7 });
});

test.serial("it refuses options that make no sense", async (t) => {
  for (const stores of [0, 1.5, 65, "3"]) await t.throwsAsync(startCluster({ stores }), failure("invalid", /1 to 64/));
  for (const dir of ["", 7]) await t.throwsAsync(startCluster({ dir }), failure("invalid", /name a directory/));
});
