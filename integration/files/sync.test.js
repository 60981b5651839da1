import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { chmod, stat, symlink, utimes, writeFile } from "node:fs/promises";
import { createServer } from "node:net";
import { join } from "node:path";
import test from "ava";
import { folderCalls } from "#client/folders/calls.js";
import { MiB } from "../support/data.js";
import { shareDevCluster } from "../support/dev.js";
import { localFolder, localTree, numberedTree, storedTree, storeTree } from "../support/trees.js";

shareDevCluster(test);

const LOCAL_NAMES = [
  ...["%t", "a%231", "a+b", "a b", "f(1).txt", "[id].tsx", "*", "back\\slash", "{a,b}/c", "\ufeffmark"],
  ...["caf\u00e9", "cafe\u0301", "文件/名前", "🪨", "\ue000", "new\nline", "-dash"],
];
const STORED_ONLY_NAMES = ["a//b", "a/../b"];
const treeOf = (names) => Object.fromEntries(names.map((name) => [name, `text of ${name}`]));
const tolerant = { onProblem() {} };
const pathsOf = ({ problems }, skipped) =>
  problems
    .filter((problem) => problem.skipped === skipped)
    .map(({ path }) => path)
    .sort();

test("odd names round-trip through create and read", async (t) => {
  const tree = treeOf([...LOCAL_NAMES, ...STORED_ONLY_NAMES]);
  await storeTree(t.context.cairn, "/names", tree);
  t.deepEqual(await storedTree(t.context.cairn, "/names"), tree);
});

test("odd names, empty folders, times and the executable bit round-trip, and then nothing moves", async (t) => {
  const { cairn } = t.context;
  const tree = { ...treeOf(LOCAL_NAMES), "empty/inner/": "", nothing: "", large: "x".repeat(MiB), ancient: "" };
  const [source, target] = [await localFolder(t, tree), join(await localFolder(t), "new")];
  const times = { "%t": new Date("2001-02-03T04:05:06.789Z"), ancient: new Date("1960-01-01Z"), nothing: new Date(0) };
  for (const [name, time] of Object.entries(times)) await utimes(join(source, name), time, time);
  await chmod(join(source, "-dash"), 0o755);
  const files = Object.keys(tree).length - 1;

  t.like(await cairn.sync(source, "cairn:/odd"), { files, unchanged: 0, problems: [] });
  t.deepEqual(await storedTree(cairn, "/odd"), tree);
  t.like(await cairn.sync("cairn:/odd", target), { files, unchanged: 0, problems: [] });
  t.deepEqual(await localTree(target), tree);
  for (const name of Object.keys(tree).filter((name) => !name.endsWith("/"))) {
    const [before, after] = await Promise.all([source, target].map((root) => stat(join(root, name), { bigint: true })));
    t.deepEqual([after.mtimeMs, after.mode & 0o100n], [before.mtimeMs, before.mode & 0o100n], name);
  }
  const options = { delete: true, onChange: ({ path }) => t.fail(`${path} changed`) };
  for (const [from, to] of [
    [source, "cairn:/odd"],
    ["cairn:/odd", target],
    [target, "cairn:/odd"],
  ])
    t.like(await cairn.sync(from, to, options), { files: 0, bytes: 0, unchanged: files, deleted: 0 });
});

test("a change that keeps the size and the time is noticed, in both directions", async (t) => {
  const { cairn } = t.context;
  const modified = new Date("2020-01-01Z");
  await cairn.create("/same/file", "one", { modified, contentType: "text/plain" });
  const local = await localFolder(t, { file: "two" });
  await utimes(join(local, "file"), modified, modified);
  t.like(await cairn.sync(local, "cairn:/same"), { files: 1 });
  t.like(await cairn.stat("/same/file"), { modified, contentType: "text/plain" });
  t.deepEqual(await storedTree(cairn, "/same"), { file: "two" });
  await cairn.create("/same/file", "six", { modified });
  t.like(await cairn.sync("cairn:/same", local), { files: 1 });
  t.deepEqual(await localTree(local), { file: "six" });
});

test("only delete removes what is extra, and a dry run changes nothing", async (t) => {
  const { cairn } = t.context;
  const [wanted, extra] = [
    { kept: "kept", "empty/": "" },
    { "old/deep/file": "old", "hollow/": "" },
  ];
  const [source, target] = [await localFolder(t, wanted), await localFolder(t, extra)];
  await storeTree(cairn, "/mirror", extra);
  for (const [from, to, look] of [
    [source, "cairn:/mirror", () => storedTree(cairn, "/mirror")],
    ["cairn:/mirror", target, () => localTree(target)],
  ]) {
    t.like(await cairn.sync(from, to, { delete: true, dryRun: true }), { files: 1, deleted: 1 });
    t.deepEqual(await look(), extra);
    await cairn.sync(from, to);
    t.deepEqual(await look(), { ...wanted, ...extra });
    await cairn.sync(from, to, { delete: true });
    t.deepEqual(await look(), wanted);
  }
});

test("delete does nothing when the source is missing, or its listing is stale or breaks off", async (t) => {
  const { cairn } = t.context;
  await storeTree(cairn, "/doubt", { a: "a", b: "b" });
  const local = await localFolder(t, { mine: "mine" });
  const options = { delete: true };
  await t.throwsAsync(cairn.sync(join(local, "typo"), "cairn:/doubt", options), { code: "invalid" });
  await t.throwsAsync(cairn.sync("cairn:/typo", local, options), { code: "not_found" });
  const listingThrough = (change) =>
    folderCalls(() => ({
      ...cairn,
      async *list(...args) {
        for await (const item of cairn.list(...args)) yield change(item);
      },
    }));
  const broken = listingThrough((item) => {
    if (item.path === "/doubt/b") throw new Error("broken off");
    return item;
  });
  await t.throwsAsync(broken.sync("cairn:/doubt", local, options), { message: "broken off" });
  const stale = listingThrough((item) => ({ ...item, stale: true }));
  await t.throwsAsync(stale.sync("cairn:/doubt", local, options), { code: "unavailable" });
  t.deepEqual(await localTree(local), { a: "a", b: "b", mine: "mine" });
  await t.throwsAsync(stale.sync(await localFolder(t), "cairn:/doubt", options), { code: "unavailable" });
  t.like(await storedTree(cairn, "/doubt"), { a: "a", b: "b" });
});

test("links, sockets and pipes are named, and delete spares them and what is stored under their names", async (t) => {
  const { cairn } = t.context;
  const local = await localFolder(t, { file: "file" });
  await symlink("file", join(local, "link"));
  execFileSync("mkfifo", [join(local, "pipe")]);
  const server = createServer().listen(join(local, "socket"));
  t.teardown(() => server.close());
  await once(server, "listening");
  const special = ["link", "pipe", "socket"].map((name) => join(local, name));
  await storeTree(cairn, "/special", { "link/below": "kept", pipe: "kept", extra: "" });
  t.deepEqual(pathsOf(await cairn.sync(local, "cairn:/special", { delete: true }), true), special);
  t.deepEqual(await storedTree(cairn, "/special"), { file: "file", "link/below": "kept", pipe: "kept" });
  await cairn.deleteGlob("/special/{link,pipe}", { recursive: true });
  t.deepEqual(pathsOf(await cairn.sync("cairn:/special", local, { delete: true }), true), special);
  t.deepEqual(await localTree(local), { file: "file", link: null, pipe: null, socket: null });
});

test("what cannot be read or named is reported, the rest is sent, and nothing is deleted", async (t) => {
  const { cairn, cli } = t.context;
  const local = await localFolder(t, { good: "good", secret: "new", "closed/file": "new" });
  await writeFile(Buffer.concat([Buffer.from(`${local}/bad`), Buffer.of(0xff)]), "");
  const before = { secret: "old", "closed/file": "old", extra: "old" };
  await storeTree(cairn, "/unreadable", before);
  for (const name of ["secret", "closed"]) await chmod(join(local, name), 0);
  // Permissions bind root only once it has given up these.
  const launcher = process.getuid() === 0 ? ["setpriv", "--bounding-set=-dac_override,-dac_read_search"] : [];
  const { code, stderr } = await cli(["sync", local, "cairn:/unreadable", "--delete"], { launcher });
  await chmod(join(local, "closed"), 0o700);
  t.is(code, 1);
  for (const pattern of [/secret": permission/, /closed": permission/, /bad%FF" is not UTF-8/, /Nothing was deleted/])
    t.regex(stderr, pattern);
  t.deepEqual(await storedTree(cairn, "/unreadable"), { ...before, good: "good" });
});

test("a file where the other side has a folder is reported, and both stay", async (t) => {
  const { cairn } = t.context;
  const [here, there] = [
    { a: "file", "b/c": "deep", d: "file" },
    { "a/c": "deep", b: "file", "d/": "" },
  ];
  const local = await localFolder(t, here);
  await storeTree(cairn, "/clash", there);
  t.is(pathsOf(await cairn.sync(local, "cairn:/clash", tolerant), false).length, 3);
  t.deepEqual(pathsOf(await cairn.sync("cairn:/clash", local, tolerant), false), [
    "/clash/a/c",
    "/clash/b",
    "/clash/d/",
  ]);
  await t.throwsAsync(cairn.sync(local, "cairn:/clash", { delete: true }), { code: "invalid" });
  await t.throwsAsync(cairn.sync("cairn:/clash", local, { delete: true }), { code: "invalid" });
  t.deepEqual([await localTree(local), await storedTree(cairn, "/clash")], [here, there]);
});

test("no stored path writes or deletes outside the target", async (t) => {
  const { cairn } = t.context;
  const root = await localFolder(t, { "outside/precious": "precious", "target/": "" });
  const target = join(root, "target");
  await symlink("../outside", join(target, "door"));
  await symlink("../outside/precious", join(target, "window"));
  const names = [
    ...STORED_ONLY_NAMES,
    ...[".", "..", "../outside/precious", "/rooted", "./dot", "full/", "x".repeat(300)],
    ...["door/precious", "door/new/file", "window"],
  ];
  const bad = { ...treeOf(names), "../made/": "", "door/made/": "" };
  await storeTree(cairn, "/escape", { ...bad, good: "good" });
  t.deepEqual(
    pathsOf(await cairn.sync("cairn:/escape", target, tolerant), false),
    Object.keys(bad)
      .map((name) => `/escape/${name}`)
      .sort(),
  );
  await cairn.create("/harmless/good", "good");
  await cairn.sync("cairn:/harmless", target, { delete: true });
  t.deepEqual(await localTree(root), {
    "outside/precious": "precious",
    "target/door": null,
    "target/good": "good",
    "target/window": null,
  });
});

test("an interrupted sync leaves only whole files, and a second run does the rest", async (t) => {
  const { cairn } = t.context;
  const tree = numberedTree(300);
  const [source, target] = [await localFolder(t, tree), await localFolder(t)];
  for (const [from, to, look] of [
    [source, "cairn:/resume", () => storedTree(cairn, "/resume")],
    ["cairn:/resume", target, () => localTree(target)],
  ]) {
    const interrupt = new AbortController();
    const options = { signal: interrupt.signal, onChange: () => interrupt.abort(new Error("enough")) };
    await t.throwsAsync(cairn.sync(from, to, options), { message: "enough" });
    t.like(tree, Object.fromEntries(Object.entries(await look()).filter(([name]) => !name.endsWith("/"))));
    const { files, unchanged } = await cairn.sync(from, to);
    t.true(files > 0 && unchanged > 0);
    t.deepEqual(await look(), tree);
  }
});

test("the draft of a killed download is never uploaded, and the next download removes it", async (t) => {
  const { cairn } = t.context;
  const draft = "sub/.cairn-0123456789ab.part";
  const local = await localFolder(t, { [draft]: "half", "sub/file": "whole" });
  t.deepEqual(pathsOf(await cairn.sync(local, "cairn:/draft"), true), [join(local, draft)]);
  await cairn.sync("cairn:/draft", local);
  t.deepEqual(await storedTree(cairn, "/draft"), { "sub/file": "whole" });
  t.deepEqual(await localTree(local), { "sub/file": "whole" });
});
