import test from "ava";
import { folderCalls } from "#client/folders/calls.js";
import { shareDevCluster } from "../support/dev.js";
import { pathsIn } from "../support/files.js";
import { localFolder, localTree, numberedTree, storedTree, storeTree } from "../support/trees.js";

shareDevCluster(test);

const TREE = { a: "1", "sub/b": "22", "sub//c": "333", "sub/../d": "", "empty/": "" };

test("a listing pages, in the order of UTF-8 bytes and over child folders", async (t) => {
  const { cairn } = t.context;
  await storeTree(cairn, "/pages", { "\u{10000}": "", "\ue000": "", "sub/a": "", "sub/b": "", a: "" });
  const pages = [];
  do pages.push(await pathsIn(cairn, "/pages", { limit: 1, startAfter: pages.at(-1)?.[0] }));
  while (pages.at(-1).length > 0);
  t.deepEqual(pages, [["/pages/a"], ["/pages/sub/"], ["/pages/\ue000"], ["/pages/\u{10000}"], []]);
  t.deepEqual(await pathsIn(cairn, "/pages", { limit: 0 }), []);
  await t.throwsAsync(pathsIn(cairn, "/pages", { limit: -1 }), { code: "invalid" });
});

test("mkdir can be repeated, and du counts files but not folders", async (t) => {
  const { cairn } = t.context;
  await storeTree(cairn, "/du", TREE);
  await cairn.create("/du-not", "other");
  const made = await cairn.mkdir("/du/new");
  t.like(await cairn.mkdir("/du/new/"), { path: "/du/new/", size: 0, revision: made.revision });
  t.deepEqual(await cairn.du("/du"), { path: "/du", files: 4, size: 6, stale: false });
  t.like(await cairn.du("/du/new"), { files: 0, size: 0 });
  t.like(await cairn.du("/du/sub/b"), { files: 1, size: 2 });
  await t.throwsAsync(cairn.du("/du/missing"), { code: "not_found" });
  await t.throwsAsync(cairn.mkdir("/du/a"), { code: "invalid", message: /"\/du\/a" is a file/ });
});

test("a folder is copied, moved and deleted whole, and its neighbours are left alone", async (t) => {
  const { cairn } = t.context;
  await storeTree(cairn, "/[x]", TREE);
  await cairn.create("/[x]2", "neighbour");
  t.like(await cairn.copyFolder("/[x]", "/copied", { dryRun: true }), { files: 4, bytes: 6 });
  t.deepEqual(await storedTree(cairn, "/copied"), {});
  await cairn.copyFolder("/[x]", "/copied");
  await cairn.moveFolder("/copied/", "/moved/");
  t.deepEqual([await storedTree(cairn, "/copied"), await storedTree(cairn, "/moved")], [{}, TREE]);
  t.like(await cairn.deleteFolder("/[x]", { dryRun: true }), { deleted: 4 });
  t.deepEqual(await storedTree(cairn, "/[x]"), TREE);
  await cairn.deleteFolder("/[x]");
  t.deepEqual(await pathsIn(cairn, "/\\[x]{*,*/**}"), ["/[x]2"]);
});

test("folders that contain one another are refused, and a file that clashes stays where it was", async (t) => {
  const { cairn } = t.context;
  await storeTree(cairn, "/nest", { "from/a": "file", "from/b/c": "deep", "from/ok": "ok", "to/a/x": "", "to/b": "" });
  for (const to of ["/nest/from/", "/nest/from/inner", "/nest", "/", "/nest/to/b"])
    await t.throwsAsync(cairn.moveFolder("/nest/from", to), { code: "invalid" });
  await t.throwsAsync(cairn.deleteFolder("/"), { code: "invalid" });
  await t.throwsAsync(cairn.moveFolder("/nest/from", "/nest/to"), { code: "invalid", message: /2 failures/ });
  t.deepEqual(await storedTree(cairn, "/nest/from"), { a: "file", "b/c": "deep" });
  t.deepEqual(await storedTree(cairn, "/nest/to"), { "a/x": "", b: "", ok: "ok" });
});

test("an interrupted move leaves every file under some name, and a second run finishes it", async (t) => {
  const { cairn, cli } = t.context;
  const tree = numberedTree(300);
  await storeTree(cairn, "/old/data", tree);
  const interrupt = new AbortController();
  const options = { signal: interrupt.signal, onChange: () => interrupt.abort(new Error("enough")) };
  await t.throwsAsync(cairn.moveFolder("/old/data", "/new/data", options), { message: "enough" });
  // Deletes that were on their way may still land, so the source is listed first.
  const left = await pathsIn(cairn, "/old/data/**");
  const arrived = await pathsIn(cairn, "/new/data/**");
  t.true(left.length > 0 && arrived.length > 0);
  const names = new Set([...left, ...arrived].map((path) => path.slice("/old/data/".length)));
  t.deepEqual([...names].sort(), Object.keys(tree).sort());
  t.like(await cli(["move", "/old/data", "/new/"]), { code: 0, stderr: "" });
  t.deepEqual([await storedTree(cairn, "/old"), await storedTree(cairn, "/new/data")], [{}, tree]);
});

test("a folder of many files goes up and down within a limit of 256 descriptors", async (t) => {
  const { cli } = t.context;
  const tree = numberedTree(600);
  const [from, to] = await Promise.all([localFolder(t, tree), localFolder(t)]);
  const launcher = ["sh", "-c", 'ulimit -n 256 && exec "$@"', "sh"];
  t.like(await cli(["sync", from, "cairn:/limited"], { launcher }), { code: 0 });
  t.like(await cli(["sync", "cairn:/limited", to], { launcher }), { code: 0 });
  t.deepEqual(await localTree(to), tree);
});

test("a glob deletes its matches, and folders only when it is recursive", async (t) => {
  const { cairn } = t.context;
  await storeTree(cairn, "/glob", { "a.tmp": "", "b.txt": "", "c.tmp/d": "", "e/f.tmp": "" });
  t.like(await cairn.deleteGlob("/glob"), { deleted: 0 });
  t.like(await cairn.deleteGlob("/glob/*.tmp"), { deleted: 1 });
  t.like(await cairn.deleteGlob("/glob/*.tmp", { recursive: true }), { deleted: 1 });
  t.deepEqual(await storedTree(cairn, "/glob"), { "b.txt": "", "e/f.tmp": "" });
});

test("an upload lists no more for many files than for one", async (t) => {
  const { cairn } = t.context;
  async function listingsFor(count) {
    let listings = 0;
    const counted = { ...cairn, list: (...args) => (listings++, cairn.list(...args)) };
    await folderCalls(() => counted).uploadFolder(await localFolder(t, numberedTree(count)), `/cost/${count}`);
    return listings;
  }
  t.is(await listingsFor(30), await listingsFor(1));
});
