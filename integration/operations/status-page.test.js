// The status page in Chromium. The tests run side by side, since most of their time goes to waiting for it to refresh.
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import test from "ava";
import { connect } from "cairnfs";
import { checksumOf } from "#core/checksum.js";
import { historyKey } from "#core/hidden.js";
import { GrpcTransport } from "#rpc/grpc-transport.js";
import { Peers } from "#rpc/peers.js";
import { launchBrowser, openPage } from "../support/browser.js";
import { shareZooKeeper, startCluster, temporaryDirectory } from "../support/cluster.js";
import { flipBit } from "../support/damage.js";
import { httpGet } from "../support/http.js";
import { freePort } from "../support/ports.js";
import { ServerProcess } from "../support/processes.js";
import { makeSecurity } from "../support/security.js";
import { eventually } from "../support/wait.js";

const MARKUP = `<img src=x onerror="alert(1)">&amp;`;
const ODD_FOLDER = "/[a]*{b,c} #%+&?/";

shareZooKeeper(test);
test.before(async ({ context }) => {
  context.browser = await launchBrowser();
});
test.after.always(({ context }) => context.browser?.close());

async function startDev(t, flags) {
  const http = `127.0.0.1:${await freePort()}`;
  const dev = new ServerProcess("dev", { dir: await temporaryDirectory(t), listen: "127.0.0.1:0", http, ...flags });
  t.teardown(() => dev.kill());
  return dev.start();
}

async function connectTo(t, { address }, options) {
  const cairn = await connect({ nameserver: address, ...options });
  t.teardown(() => cairn.close());
  return cairn;
}

/** Waits until something that can be seen has this text. */
function sees(page, selector, pattern) {
  return eventually(
    async () => {
      const texts = await page.locator(selector).filter({ visible: true }).allInnerTexts();
      if (!texts.some((text) => pattern.test(text))) throw new Error(JSON.stringify(texts));
      return true;
    },
    { what: `${pattern} in ${selector}` },
  );
}

const names = (page) => page.locator("#listing td:first-child").allTextContents();

async function search(page, glob, outcome) {
  await page.getByLabel("Glob").fill(glob);
  await page.keyboard.press("Enter");
  await sees(page, "#listing-note", outcome);
}

test("the file browser pages, searches and shows names as text, by keyboard and offline", async (t) => {
  const dev = await startDev(t);
  const cairn = await connectTo(t, dev);
  const url = `http://${dev.flags.http}/`;
  const { page, faults, urls, headers } = await openPage(t.context.browser, url, {
    viewport: { width: 360, height: 700 },
  });
  await sees(page, "#assessment.safe", /no files yet/);
  await sees(page, "#listing-note", /no files here/);

  const many = Array.from({ length: 101 }, (_, index) => `${String(index).padStart(3, "0")}.txt`);
  await Promise.all(many.map((name) => cairn.create(`/many/${name}`, name)));
  for (const name of [MARKUP, "a\u202egnp.exe\n", "x".repeat(1500)])
    await cairn.create(ODD_FOLDER + name, "odd", { metadata: { note: MARKUP } });
  await sees(page, "#listing-note", /^2 items/);
  await page.getByRole("link", { name: "many/" }).press("Enter");
  const listed = [];
  for (const first of [/^000/, /^050/, /^100/]) {
    if (listed.length > 0) await page.getByRole("link", { name: "Next page" }).press("Enter");
    await sees(page, "#listing td", first);
    listed.push(...(await names(page)));
  }
  t.deepEqual(listed, many);
  t.is(await page.getByRole("link", { name: "Next page" }).count(), 0);
  await page.getByRole("link", { name: "Previous page" }).press("Enter");
  await sees(page, "#listing td", /^050/);
  t.is(await page.locator(":focus").getAttribute("aria-label"), "Folder");

  await search(page, "0[12]7.*", /^2 matches/);
  t.deepEqual(await names(page), ["/many/017.txt", "/many/027.txt"]);
  await search(page, "/**/*.txt", /^50 matches on this page/);
  await search(page, "{a,b}".repeat(9), /256/);
  t.deepEqual(await names(page), []);

  await page.getByRole("link", { name: "All files" }).press("Enter");
  await page.getByRole("link", { name: ODD_FOLDER.slice(1) }).press("Enter");
  await sees(page, "#listing-note", /^3 items/);
  t.deepEqual(await names(page), [MARKUP, "a\\u202egnp.exe\\u000a", "x".repeat(1500)]);
  t.is(await page.locator("html").evaluate((html) => html.scrollWidth), 360);
  await page.getByRole("button", { name: "gnp.exe" }).press("Enter");
  await sees(page, "dialog dd", /^<img src=x/);
  const { stores } = await (await fetch(`${url}page/status`)).json().then(({ cluster }) => cluster);
  t.deepEqual(
    await page.locator("#file-details td:first-child").allTextContents(),
    stores.map(({ address }) => address).sort(),
  );
  await page.keyboard.press("Escape");
  t.regex(await page.locator(":focus").innerText(), /gnp\.exe/);

  await eventually(async () =>
    (await (await fetch(`${url}page/status`)).json()).history.some(({ written }) => written > 0),
  );
  await sees(page, "#traffic .u-legend", /Written.*B\/s/s);
  t.is(await page.locator("main img").count(), 0);
  t.regex(headers["content-security-policy"], /default-src 'none'.*script-src 'self';/);
  t.deepEqual([...faults, ...urls.filter((requested) => !requested.startsWith(url))], []);
});

test("a write in flight is no alarm, but a short one, damage and a lost server are", async (t) => {
  const dev = await startDev(t, { repairDelay: "1h", scrubRate: 0 });
  const transport = new GrpcTransport();
  t.teardown(() => transport.close());
  const peers = new Peers(transport);
  const { page, faults } = await openPage(t.context.browser, `http://${dev.flags.http}/`);
  await sees(page, "#assessment.safe", /Data is safe/);

  const [path, data, startMs] = ["/short", Buffer.from("two copies"), performance.now()];
  const { term, version, chain } = await peers.nameserver(dev.address).doCreate({ path });
  const entry = { path, revision: version, version, size: BigInt(data.length), checksum: checksumOf(data) };
  await peers.store(chain[0]).put({ term, entry, data, chain: [chain[1]] });
  await sees(page, "#assessment.degraded", /1 file or revision has fewer than 3 sound copies/);
  t.true(performance.now() - startMs >= 3000);

  const stores = [1, 2, 3].map((number) => ({ flags: { dir: join(dev.flags.dir, `store-${number}`) } }));
  await Promise.allSettled(stores.map((store) => flipBit(store, path)));
  await Promise.allSettled(chain.map((address) => peers.store(address).verify({ path, revision: version })));
  await sees(page, "#assessment.danger", /1 file has no sound copy/);
  await page.locator("#fewest-copies").getByRole("button", { name: path }).click();
  await sees(page, "dialog tbody", /damaged.*damaged/s);

  dev.pause();
  await sees(page, "#assessment.unknown", /does not answer\. Its last answer came at/);
  t.false(await page.locator("#stores").isVisible());
  t.is(await page.title(), "Safety unknown · Cairn");
  dev.resume();
  await sees(page, "#assessment.danger", /no sound copy/);
  t.deepEqual(faults, []);
});

test("kept bytes are shown apart, and a damaged kept revision is named in words", async (t) => {
  const dev = await startDev(t, { stores: 1, scrubRate: 0 });
  const cairn = await connectTo(t, dev);
  await cairn.setFolder("/", { keepMs: 3_600_000 });
  const { revision } = await cairn.create("/a", "old");
  await cairn.create("/a", "newer");
  const { body } = await httpGet(`http://${dev.flags.http}/metrics`);
  t.regex(body, /^cairn_store_live_bytes\{.*\} 5$[^]*^cairn_store_kept_bytes\{.*\} 3$/m);
  await flipBit({ flags: { dir: join(dev.flags.dir, "store-1") } }, historyKey({ path: "/a", revision }));
  await t.throwsAsync(cairn.readFile("/a", { revision }), { code: "corrupt" });
  const { page, faults } = await openPage(t.context.browser, `http://${dev.flags.http}/`);
  await sees(page, "#stores", /5\sB live and 3\sB kept/);
  await sees(page, "#fewest-copies", new RegExp(`the kept revision ${revision} of "/a"`));
  t.deepEqual(faults, []);
});

test("with a secret, the page shows what the token may see and no more", async (t) => {
  const { serverFlags, keyring, options } = await makeSecurity(await temporaryDirectory(t));
  const dev = await startDev(t, serverFlags);
  const cairn = await connectTo(t, dev, options({ role: "admin" }));
  for (const path of ["/team/ours", "/team-private/theirs"]) await cairn.create(path, "text");
  const url = `https://${dev.flags.http}/`;
  const { page, faults, urls } = await openPage(t.context.browser, url);
  async function signIn(token) {
    await page.getByLabel("Token", { exact: true }).fill(token);
    await page.keyboard.press("Enter");
  }
  async function ask(route, token) {
    const response = await page.request.get(`${url}page/${route}`, {
      headers: token && { authorization: `Bearer ${token}` },
      ignoreHTTPSErrors: true,
    });
    return response.ok() ? response.json() : response.status();
  }

  for (const route of ["status", "list?folder=/", "file?path=/team/ours"]) t.is(await ask(route), 401);
  await signIn("пароль");
  await sees(page, "#sign-in-error", /not a token/);
  await signIn(keyring.issue({ role: "admin", expiresMs: 1 }));
  await sees(page, "#sign-in-error", /expired/);

  await signIn(` ${keyring.issue({ role: "read-only" })} `);
  await sees(page, "#assessment.safe", /Every file has 3 sound copies/);
  await sees(page, "#listing", /team-private/);
  t.deepEqual(await page.context().storageState(), { cookies: [], origins: [] });
  await page.getByRole("button", { name: "Sign out" }).click();
  await sees(page, "#sign-in", /needs a token/);
  t.notRegex(await page.content(), /team-private|127\.0\.0\.1/);

  const confined = keyring.issue({ role: "read-only", prefix: "/team/" });
  await signIn(confined);
  await sees(page, "#listing", /ours/);
  t.deepEqual(await page.getByRole("heading", { level: 2 }).allInnerTexts(), ["Files"]);
  await search(page, "/**", /^1 match/);
  await search(page, "/team-private/*", /confined to "\/team\/"/);
  t.deepEqual(await ask("status", confined), { confinedTo: "/team/", mayWrite: false });
  t.is(await ask("file?path=/team-private/theirs", confined), 403);
  t.deepEqual([...faults, ...urls.filter((requested) => requested.includes("cairn1"))], []);
});

test("files are dropped, fetched, shared and restored, as far as the token may", async (t) => {
  const { serverFlags, keyring, options, ca } = await makeSecurity(await temporaryDirectory(t));
  const dev = await startDev(t, serverFlags);
  const cairn = await connectTo(t, dev, options({ role: "admin" }));
  await cairn.setFolder("/", { keepMs: 86_400_000 });
  const url = `https://${dev.flags.http}/`;
  const { page, faults } = await openPage(t.context.browser, `${url}#folder=/docs/`);
  const questions = [];
  let consents = false;
  page.on("dialog", (dialog) => (questions.push(dialog.message()), consents ? dialog.accept() : dialog.dismiss()));
  async function signIn(role) {
    await page.getByLabel("Token", { exact: true }).fill(keyring.issue({ role }));
    await page.keyboard.press("Enter");
    await sees(page, "#assessment", /./);
  }
  async function drop(name, text, outcome) {
    const dataTransfer = await page.evaluateHandle(
      ([name, text]) => {
        const transfer = new globalThis.DataTransfer();
        return (transfer.items.add(new File([text], name, { lastModified: 1e12 })), transfer);
      },
      [name, text],
    );
    await page.dispatchEvent("#files", "drop", { dataTransfer });
    await sees(page, "#upload-note", outcome);
  }
  async function download(name) {
    const [saved] = await Promise.all([
      page.waitForEvent("download"),
      page.getByRole("button", { name, exact: true }).click(),
    ]);
    return [saved.suggestedFilename(), await readFile(await saved.path(), "utf8")];
  }
  const [name, script] = ["é #1.html", "<script>alert(sessionStorage.length)</script>".padEnd(300_000)];

  await signIn("admin");
  await drop(name, script, /^Uploaded 1 file\./);
  const first = await cairn.stat(`/docs/${name}`);
  t.like(first, { size: script.length, contentType: "text/html", modified: new Date(1e12) });
  await drop(name, "second", /left 1 file alone/);
  consents = true;
  await drop(name, "second", /^Uploaded 1 file\./);
  await page.getByRole("button", { name }).click();
  t.deepEqual(await download("Download"), [name, "second"]);
  t.deepEqual(await download(`Download revision ${first.revision}`), [name, script]);
  await page.getByRole("button", { name: "Make a link" }).click();
  await sees(page, "#file-note", /Anyone who has this link/);
  const link = await page.getByLabel("Link", { exact: true }).inputValue();
  await page.keyboard.press("Escape");

  await cairn.delete(`/docs/${name}`);
  await page.getByRole("link", { name: "Deleted files" }).click();
  await sees(page, "#listing th", /Deleted/);
  await page.getByRole("button", { name }).click();
  await page.getByRole("button", { name: `Restore revision ${first.revision}` }).click();
  await sees(page, "#file-details", /300,000 bytes/);
  await page.keyboard.press("Escape");
  const { body, headers } = await httpGet(link, { ca });
  t.is(body, script);
  t.like(headers, {
    "content-type": "application/octet-stream",
    "content-security-policy": "sandbox; default-src 'none'",
  });

  await page.getByRole("button", { name: "Size and settings" }).click();
  await sees(page, "#folder-size", /^293\sKiB in 1 file, and 293\sKiB in 2 earlier revisions/);
  t.is(await page.getByLabel("Keep history for").getAttribute("placeholder"), "1d, from /");
  await cairn.setFolder("/docs", { quotaBytes: 1_000_000 });
  for (const [keep, outcome] of [
    ["soon", /value of keep is wrong/],
    ["1h", /Saved/],
  ]) {
    await page.getByLabel("Keep history for").fill(keep);
    await page.keyboard.press("Enter");
    await sees(page, "#folder-note", outcome);
  }
  t.like(await cairn.folder("/docs"), {
    keepMs: { value: 3_600_000, from: "/docs/" },
    quotaBytes: { value: 1_000_000 },
  });
  t.deepEqual(
    questions.map((text) => /exists|removed for good/.exec(text)?.[0]),
    ["exists", "exists", "removed for good"],
  );
  await page.keyboard.press("Escape");

  await page.locator("#files").evaluate((files) => {
    const dataTransfer = new globalThis.DataTransfer();
    dataTransfer.items.add(new File([new Uint8Array(20_000_000)], "large"));
    files.dispatchEvent(new globalThis.DragEvent("drop", { dataTransfer, bubbles: true }));
  });
  await sees(page, "#upload-failures", /^large: .*quota/);

  await page.getByRole("button", { name: "Sign out" }).click();
  await signIn("read-only");
  await drop("new", "", /may not write/);
  t.false(await page.getByRole("button", { name: "Upload" }).isVisible());
  const post = { ca, method: "POST", headers: { "x-cairn-page": "1" }, token: keyring.issue({ role: "read-only" }) };
  t.is((await httpGet(`${url}page/upload?path=/new`, post)).status, 403);
  t.deepEqual(faults, []);
});

test("no other site can make the page write, even with no token to lack", async (t) => {
  const dev = await startDev(t, { stores: 1, insecure: true });
  const target = `http://${dev.flags.http}/page/upload?path=/planted`;
  const { page } = await openPage(
    t.context.browser,
    `http://${dev.flags.http.replace("127.0.0.1", "localhost")}/healthz`,
  );
  await page.evaluate(async (target) => {
    await fetch(target, { method: "POST", body: "text", mode: "no-cors" });
    await fetch(target, { method: "POST", body: "text", headers: { "x-cairn-page": "1" } }).catch(() => {});
  }, target);
  const post = (headers) => httpGet(target, { method: "POST", headers: { "x-cairn-page": "1", ...headers } });
  t.is((await post({ host: "rebound.example" })).status, 403);
  for (const route of ["/page/list?folder=/", "/page/file?path=/planted"])
    t.is((await httpGet(new URL(route, target).href, { headers: { host: "rebound.example" } })).status, 403);
  t.is((await httpGet(target)).status, 405);
  const cairn = await connectTo(t, dev);
  await t.throwsAsync(cairn.stat("/planted"), { code: "not_found" });
  t.is((await post({})).status, 200);
  t.is((await post({})).status, 412);
  const { url } = await cairn.share("/planted");
  t.deepEqual(
    [(await httpGet(url)).status, (await httpGet(url, { headers: { host: "rebound.example" } })).status],
    [200, 403],
  );
});

test("a standby's page follows a store's death, a partial view and the loss of ZooKeeper", async (t) => {
  // So slow that only the page's own questions can find the store dead.
  const slow = { heartbeat: "1m" };
  const cluster = await startCluster(t, { nameserverFlags: { ...slow, startupWait: "1s" }, storeFlags: slow });
  const [leader] = cluster.nameservers;
  const cairn = await cluster.connect();
  for (const path of ["/kept", "/deleted"]) await cairn.create(path, "text");
  await cairn.delete("/deleted");
  const standby = await cluster.addNameServer({ http: `127.0.0.1:${await freePort()}` });
  const { page, faults } = await openPage(t.context.browser, `http://${standby.flags.http}/`);
  await cluster.collect();
  await sees(page, "#collection", /removed 1 tombstone /);
  await sees(page, "#assessment.safe", /Every file has 3 sound copies/);
  await sees(page, "#nameservers", new RegExp(`^${leader.address}\\s+leader\\s+${standby.address}\\s+standby`));
  await sees(page, "#listing", /kept/);

  await page.getByRole("button", { name: "kept" }).click();
  await sees(page, "#file-details tbody", /(sound.*){3}/s);
  await cluster.stores[0].kill();
  await sees(page, "#file-details tr", new RegExp(`${cluster.stores[0].address}.*store is silent`, "s"));
  await page.keyboard.press("Escape");
  await sees(
    page,
    "#assessment.degraded",
    new RegExp(`The store ${cluster.stores[0].address} does not answer.*Start the machine`, "s"),
  );
  await sees(page, "#stores tr", new RegExp(`${cluster.stores[0].address}.*silent`, "s"));

  await Promise.all([cluster.stores[1].kill(), leader.kill()]);
  await sees(page, "#assessment.danger", /Too many stores are down.*The stores .* and .* are absent/s);
  await search(page, "k*", /could miss files/);
  t.deepEqual(await names(page), ["/kept"]);

  await t.context.zooKeeper.kill();
  await sees(page, "#assessment", /No leader|cannot confirm that it still leads/);
  t.false(await page.locator("#stores").isVisible());
  t.deepEqual(faults, []);
});
