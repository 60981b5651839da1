// Makes docs/status-page.png from a real cluster under load. After `npm run build`: node scripts/make-screenshot.js
import { randomBytes, randomInt } from "node:crypto";
import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { Teardown } from "#servers/host/teardown.js";
import { launchBrowser, openPage } from "../integration/support/browser.js";
import { Cluster } from "../integration/support/cluster.js";
import { freePort } from "../integration/support/ports.js";
import { startZooKeeper } from "../integration/support/zookeeper.js";
import { projectRoot } from "./commands.js";

const LOAD_MS = 30_000;
const FOLDERS = ["backups", "photos"];

async function work(cairn) {
  const content = randomBytes(2 ** 21);
  for (let index = 0, endMs = Date.now() + LOAD_MS; Date.now() < endMs; index++) {
    const path = `/${FOLDERS[index % FOLDERS.length]}/${index}`;
    await cairn.create(path, content.subarray(randomInt(content.length)));
    await cairn.readFile(path);
    if (index % 10 === 0) await cairn.delete(path);
    await sleep(100);
  }
}

const teardown = new Teardown();
try {
  const directory = await mkdtemp(join(tmpdir(), "cairn-"));
  teardown.add(() => rm(directory, { recursive: true, force: true }));
  const zooKeeper = await startZooKeeper();
  teardown.add(() => zooKeeper.stop());
  const cluster = new Cluster(directory, {
    zooKeeper,
    nameserverFlags: { gcInterval: "10s" },
    storeFlags: { capacity: "512MiB" },
  });
  teardown.add(() => cluster.close());
  const { flags } = await cluster.addNameServer({ http: `127.0.0.1:${await freePort()}` });
  await cluster.start({ nameservers: 1, stores: 4 });
  const browser = await launchBrowser();
  teardown.add(() => browser.close());
  await work(await cluster.connect());

  const { page } = await openPage(browser, `http://${flags.http}/`, { viewport: { width: 1100, height: 700 } });
  await page.locator("#listing table").waitFor();
  await page.screenshot({ path: join(projectRoot, "docs", "status-page.png"), fullPage: true });
} finally {
  await teardown.run();
}
