import { mkdir, readlink, rm, symlink, writeFile } from "node:fs/promises";
import { join } from "node:path";
import test from "ava";
import { KiB } from "../support/data.js";
import { shareDevCluster } from "../support/dev.js";
import { localFolder, localTree, storedTree, storeTree } from "../support/trees.js";

shareDevCluster(test);

const LINK = { contentType: "application/vnd.cairn.symlink" };

test("a sync neither transfers nor deletes what is excluded, either way", async (t) => {
  const { cairn } = t.context;
  const exclude = ["*.tmp", "cache/"];
  const spared = { "t.tmp": "spared", "cache/x": "spared", "old/t.tmp": "spared" };
  const source = { a: "a", "t.tmp": "new", "cache/y": "new" };
  await storeTree(cairn, "/up", { ...spared, "old/extra": "" });
  await cairn.sync(await localFolder(t, source), "cairn:/up", { delete: true, exclude });
  t.deepEqual(await storedTree(cairn, "/up"), { ...spared, a: "a" });

  await storeTree(cairn, "/down", source);
  const root = await localFolder(t, { ...spared, "old/extra": "", "gone/extra": "" });
  t.like(await cairn.sync("cairn:/down", root, { delete: true, exclude }), { files: 1, deleted: 2 });
  t.deepEqual(await localTree(root), { ...spared, a: "a" });
});

test("include takes its matches at any depth, and leaves other files and folders alone", async (t) => {
  const { cairn } = t.context;
  const include = ["*.jpg"];
  await cairn.uploadFolder(await localFolder(t, { "a/b.jpg": "1", "c/d.txt": "2", "e/": "" }), "/in", { include });
  t.deepEqual(await storedTree(cairn, "/in"), { "a/b.jpg": "1" });
  const root = await localFolder(t, { "x/extra.jpg": "", "x/mine.txt": "", "empty/": "" });
  await cairn.sync("cairn:/in", root, { include, delete: true });
  t.deepEqual(await localTree(root), { "a/b.jpg": "1", "x/mine.txt": "", "empty/": "" });
  await storeTree(cairn, "/in", { "": "", "f.jpg": "3", g: "4" });
  await cairn.moveFolder("/in", "/out", { include, exclude: ["/a"] });
  await cairn.deleteFolder("/in", { include });
  t.deepEqual(
    [await storedTree(cairn, "/in"), await storedTree(cairn, "/out")],
    [{ "": "", g: "4" }, { "f.jpg": "3" }],
  );
});

test("a download deletes nothing past maxDelete, or for an empty source that is not confirmed", async (t) => {
  const { cairn } = t.context;
  await cairn.mkdir("/empty");
  const tree = { a: "a", "d/b": "b" };
  const root = await localFolder(t, tree);
  const sync = (options) => cairn.sync("cairn:/empty", root, { delete: true, ...options });
  await t.throwsAsync(sync({ maxDelete: 1 }), { message: /lacks 2 of the files and the limit is 1/ });
  await t.throwsAsync(sync({ confirmDelete: ({ sourceFiles, extraFiles }) => sourceFiles !== 0 || extraFiles !== 2 }), {
    code: "condition_failed",
  });
  for (const options of [{ maxDelete: -1 }, { exclude: "a" }, { exclude: ["a".repeat(4097)] }, { bytesPerSecond: 1 }])
    await t.throwsAsync(sync(options), { code: "invalid" });
  t.deepEqual(await localTree(root), tree);
  t.like(await sync({ maxDelete: 2, confirmDelete: () => true }), { deleted: 2 });
});

test("links go up and down as links, and can turn into files and back", async (t) => {
  const { cairn } = t.context;
  const [source, target] = [await localFolder(t, { "d/f": "f", turns: "d/f" }), await localFolder(t)];
  const links = { relative: "d/f", folder: "d", dangling: "/no/where", gone: "x" };
  for (const [name, to] of Object.entries(links)) await symlink(to, join(source, name));
  const options = { links: true, delete: true };
  const round = async () => [
    await cairn.sync(source, "cairn:/links", options),
    await cairn.sync("cairn:/links", target, options),
  ];
  await round();
  for (const [name, to] of Object.entries(links)) t.is(await readlink(join(target, name)), to);
  t.like(await round(), [
    { files: 0, unchanged: 6 },
    { files: 0, unchanged: 6 },
  ]);

  for (const name of ["turns", "relative", "gone"]) await rm(join(source, name));
  await symlink("d/f", join(source, "turns"));
  await writeFile(join(source, "relative"), "d/f");
  await round();
  t.deepEqual(await localTree(target), { "d/f": "f", turns: null, relative: "d/f", folder: null, dangling: null });
  const { problems } = await cairn.downloadFolder("/links", await localFolder(t));
  t.deepEqual(
    problems.map(({ skipped }) => skipped),
    [true, true, true],
  );
});

test("a stored link leads no download out of its folder", async (t) => {
  const { cairn } = t.context;
  const [outside, root] = [await localFolder(t, { victim: "safe" }), await localFolder(t)];
  await cairn.create("/trap/folder", outside, LINK);
  await cairn.create("/trap/file", join(outside, "victim"), LINK);
  await cairn.downloadFolder("/trap", root, { links: true });
  await cairn.delete("/trap/folder");
  await storeTree(cairn, "/trap", { "folder/victim": "harm", file: "harm" });
  await cairn.create("/trap/malformed", "a\0b", LINK);
  await mkdir(join(root, "extra"));
  await t.throwsAsync(cairn.sync("cairn:/trap", root, { links: true, delete: true }), { message: /3 failures/ });
  t.deepEqual(await localTree(outside), { victim: "safe" });
  t.deepEqual(await localTree(root), { folder: null, file: "harm", "extra/": "" });
});

test("a limit on the rate holds for all of a call's files together", async (t) => {
  const { cairn } = t.context;
  const tree = { a: Buffer.alloc(300 * KiB), b: Buffer.alloc(100 * KiB), c: Buffer.alloc(100 * KiB) };
  const [source, target] = [await localFolder(t, tree), await localFolder(t)];
  const options = { bytesPerSecond: 1000 * KiB };
  for (const transfer of [
    () => cairn.uploadFolder(source, "/slow", options),
    () => cairn.downloadFolder("/slow", target, options),
  ]) {
    const startMs = performance.now();
    await transfer();
    t.true(performance.now() - startMs >= 490);
  }
  t.deepEqual(await localTree(target), await localTree(source));
});
