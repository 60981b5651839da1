import { mkdir, readdir, writeFile } from "node:fs/promises";
import { join } from "node:path";
import test from "ava";
import { connect } from "cairnfs";
import { temporaryDirectory } from "../support/cluster.js";
import { bytesFor, digestOf, MiB, toArray } from "../support/data.js";
import { runCairn, ServerProcess } from "../support/processes.js";
import { assertRefused } from "../support/refusal.js";

async function startDev(t, flags, spawnOptions) {
  const dev = new ServerProcess("dev", flags);
  t.teardown(() => dev.kill());
  return dev.start({}, spawnOptions);
}

async function withClient({ address }, use) {
  const cairn = await connect({ nameserver: address });
  return use(cairn).finally(() => cairn.close());
}

test.serial("its data survives a clean stop and a kill", async (t) => {
  const dev = await startDev(t, { dir: await temporaryDirectory(t), listen: "127.0.0.1:0" });
  t.regex(dev.readyLine, /^ready dev 127\.0\.0\.1:[1-9]\d*\n$/);
  let lastRevision = 0n;
  for (const [how, exit] of Object.entries({ stop: { code: 0 }, kill: { signal: "SIGKILL" } })) {
    const bytes = bytesFor(how, MiB);
    const listing = await withClient(dev, async (cairn) => {
      t.true((await cairn.create("/deleted", how)).revision > lastRevision);
      await cairn.delete("/deleted");
      lastRevision = (await cairn.create(`/${how}`, bytes)).revision;
      return toArray(cairn.list());
    });
    t.like(await dev[how](), exit);
    await dev.start();
    await withClient(dev, async (cairn) => {
      t.deepEqual(await toArray(cairn.list()), listing);
      t.is(digestOf(await cairn.readFile(`/${how}`)), digestOf(bytes));
    });
  }
});

test.serial("it takes flags from the environment, and keeps its port and directory to itself", async (t) => {
  const [dir, other] = [await temporaryDirectory(t), await temporaryDirectory(t)];
  const env = { CAIRN_DIR: dir, CAIRN_STORES: "1" };
  const dev = await startDev(t, { listen: "127.0.0.1:0" }, { env, cwd: other });
  t.deepEqual((await readdir(dir)).sort(), ["oracle", "s3-keys", "store-1"]);

  assertRefused(t, await runCairn(["dev", "--dir", other, "--listen", dev.address]), 2, /port is in use/);
  t.deepEqual(await readdir(other), []);
  assertRefused(t, await runCairn(["dev", "--dir", dir, "--listen", "127.0.0.1:0"]), 2, /in use|another/i);
  const misspelt = await runCairn(["dev", "--listen", "127.0.0.1:0"], { env: { ...env, CAIRN_GC_AGE: "2" } });
  assertRefused(t, misspelt, 2, /CAIRN_GC_AGE.*with its unit/);
  t.like(await withClient(dev, (cairn) => cairn.create("/file", "content")), { size: 7 });
});

test.serial("it refuses a store of a newer format", async (t) => {
  const dir = await temporaryDirectory(t);
  const store = join(dir, "store-1");
  await mkdir(store);
  await writeFile(join(store, "format"), "cairn-filestore 999\n");
  assertRefused(t, await runCairn(["dev", "--dir", dir, "--listen", "127.0.0.1:0"]), 2, /format 999.*upgrade/);
  t.deepEqual(await readdir(store), ["format"]);
});
