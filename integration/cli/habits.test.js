// The command as hands that are used to cp, rsync and aws s3 type it.
import { execFileSync } from "node:child_process";
import { readlink, symlink, writeFile } from "node:fs/promises";
import { join } from "node:path";
import test from "ava";
import { shareDevCluster } from "../support/dev.js";
import { pathsIn } from "../support/files.js";
import { assertRefused, QUIET } from "../support/refusal.js";
import { ON_TERMINAL } from "../support/terminal.js";
import { localFolder, localTree, storedTree, storeTree } from "../support/trees.js";
import { eventually } from "../support/wait.js";

shareDevCluster(test);

/** Stores a tree in `folder`, and makes a local one. `run` takes a command line without spaces in its names. */
async function setUp(t, folder, stored, local) {
  const { cairn, cli } = t.context;
  await storeTree(cairn, folder, stored);
  const cwd = await localFolder(t, local);
  const run = (line, options) => cli(line.split(" "), { cwd, ...options });
  return { cairn, cwd, run, there: () => storedTree(cairn, folder), here: () => localTree(cwd) };
}

test.serial("cat with two names keeps the file that it replaces, if it may have meant both", async (t) => {
  const { run, here } = await setUp(t, "", { one: "1", two: "2" }, { two: "mine", "two.~1~": "older", out: "old" });
  const { code, stdout, stderr } = await run("cat one two");
  t.deepEqual([code, stdout], [0, ""]);
  t.regex(stderr, /kept as "two\.~2~".*"cairn:"/);
  t.notRegex((await run("cat one two")).stderr, /kept as/, "it has those bytes already");
  t.like(await run("cat two out"), QUIET);
  t.regex((await run("cat one out", { env: ON_TERMINAL })).stderr, /kept as "out\.~1~"/);
  t.deepEqual(await here(), { two: "1", "two.~1~": "older", "two.~2~": "mine", out: "1", "out.~1~": "2" });

  for (const [names, text] of [
    ["cairn:one cairn:/two", "12"],
    ["two one two", "212"],
    ["--glob /{one,two}", "12"],
    ["one -", "1"],
  ])
    t.like(await run(`cat ${names}`), { ...QUIET, stdout: text });
  t.like(await run("cat one missing two"), { code: 3, stdout: "12" });
  await t.context.cairn.create("/not-here/three", "3");
  t.like(await run("cat one not-here/three"), { ...QUIET, stdout: "13" }, "it could not be saved");
});

test.serial("get and put with two names of one kind replace nothing by surprise", async (t) => {
  const { cairn, run, here } = await setUp(t, "", { "p.txt": "P", "q.txt": "Q" }, { "p.txt": "p", "q.txt": "q" });
  t.like(await run("put p.txt q.txt", { env: ON_TERMINAL, input: "n\n" }), { code: 5 });
  t.is(String(await cairn.readFile("/q.txt")), "Q");
  t.regex((await run("cp p.txt /r.txt")).stderr, /taken as the cluster's/);
  t.regex((await run("get p.txt q.txt")).stderr, /kept as/);
  t.deepEqual(await here(), { "p.txt": "p", "q.txt": "P", "q.txt.~1~": "q" });
});

test.serial("cairn: is taken wherever a cluster path goes, and tells cp which way to go", async (t) => {
  const { run, here, there } = await setUp(t, "/s", { b: "stored" }, { b: "local", "d/x": "x" });
  for (const line of [
    "put b cairn:/s/put/",
    "cp b cairn:/s/up",
    "cp -r d cairn:s/",
    "cp cairn:/s/b down",
    "cp -R cairn:/s/d cairn:/s/e",
    "cp -r cairn:/s/e new/",
    "append b cairn:/s/up",
    "mkdir cairn:/s/made",
    "rm cairn:/s/d/x",
  ])
    t.like(await run(line), QUIET, line);
  t.deepEqual(await there(), { b: "stored", "put/b": "local", up: "locallocal", "e/x": "x", "made/": "" });
  t.deepEqual(await here(), { b: "local", "d/x": "x", down: "stored", "new/e/x": "x" });
  t.is((await run("ls cairn:/s/e")).stdout, "/s/e/x\n");
  t.is((await run("cp cairn:/s/b -")).stdout, "stored");
  t.like((await run("stat cairn:/s/b --json")).json, [{ path: "/s/b" }]);
});

test.serial("mv across deletes only the originals that have arrived", async (t) => {
  const tree = { "d/a": "a", "d/sub/b": "b", "d/empty/": "" };
  const { run, here, there } = await setUp(t, "/m", { taken: "theirs" }, { ...tree, "d/a.tmp": "t", taken: "mine" });
  t.regex((await run("mv d cairn:/m/ --dry-run")).stdout, /^would delete d\/a$/m);
  t.like(await run("mv d cairn:/m/ --exclude *.tmp"), QUIET);
  t.regex((await run("mv -n taken cairn:/m")).stderr, /Kept "\/m\/taken"/);
  t.deepEqual(
    [await here(), await there()],
    [
      { "d/a.tmp": "t", taken: "mine" },
      { ...tree, taken: "theirs" },
    ],
  );

  t.regex((await run("mv cairn:/m/taken /dev/null")).stderr, /Kept "\/m\/taken"/);
  t.regex((await run("mv -n cairn:/m/taken .")).stderr, /Kept "taken"/);
  t.like(await run("mv cairn:/m/d back"), QUIET);
  t.deepEqual(await there(), { taken: "theirs" });
  t.like(await here(), { "back/a": "a", "back/sub/b": "b", "back/empty/": "", taken: "mine" });
});

test.serial("mv keeps a file that is written to while it is moved", async (t) => {
  const { cwd, run, here } = await setUp(t, "/w", {}, { log: "x".repeat(3000) });
  let ended = false;
  const moving = run("mv log cairn:/w/ --bwlimit 2K").finally(() => (ended = true));
  await eventually(async () => (await writeFile(join(cwd, "log"), "+", { flag: "a" }), ended));
  t.regex((await moving).stderr, /"log".* changed/);
  t.regex((await here()).log, /^x{3000}\+/);
});

test.serial("what was plainly meant otherwise is refused, and changes nothing", async (t) => {
  const [stored, local] = [
    { r: "r", "x/n": "1", "y/n": "2" },
    { c: "c", "x/n": "3", "y/n": "4" },
  ];
  const { cairn, cwd, run, here, there } = await setUp(t, "/no", stored, local);
  await symlink("x", join(cwd, "link"));
  const before = await pathsIn(cairn, "/**");
  const cases = [
    ...[".", "./", "..", "../c", "~/c"].map((target) => [`put c ${target}`, 2, /looks local/]),
    ["mv /no/r ./r", 2, /looks local.*"cairn:" before the source/],
    ["mkdir ./new", 2, /looks local/],
    ["sync . cairn:.", 2, /no current folder/],
    ["put c cairn:", 2, /empty/],
    ["put c cairn://no/c", 2, /one slash/],
    ["put cairn:/no/r /no/s", 2, /is in the cluster/],
    ["get /no/r cairn:/no/s", 2, /is in the cluster/],
    ["cp c /no/c", 3, /"cairn:" before the destination/],
    ["cp c cairn:/no/r cairn:/no/x/", 2, /separately/],
    ["put c x/n /no/r", 2, /need a folder/],
    ["get /no/r /no/x/n c", 2, /need a folder/],
    ["put x/n y/n /no/", 2, /same name/],
    ["mv /no/x/n /no/y/n /no/", 2, /same name/],
    ["mv --glob /no/x/* /no/y/* /no/z/", 2, /same name/],
    ["mv --glob cairn:/no/x/* cairn:/no/y/* .", 2, /same name/],
    ["mv --glob /no/*/n /no/", 2, /both a match and a destination/],
    ["mv --glob /no/x/* /no/y/** /no/*/n /else", 2, /same name/],
    ["mv cairn:/no/r cairn:/ x/", 2, /root has no name/],
    ["mv /else/x /no/x/n /no/", 2, /both a source and among the destinations/],
    ["mv --glob /no/y/* /no/*/n /no/x", 2, /both a source and among the destinations/],
    ["rm -r /no --exclude x --include *.tmp", 2, /put it first/],
    ["rm -r /no --include a.log --exclude *.log", 2, /put the include last/],
    ...["/no/x", "no/x", "cairn:/no/x"].map((pattern) => [`rm -r /no --exclude ${pattern}`, 2, /write "\/x"/]),
    ["sync cairn:/no/y x --delete --exclude x/n", 2, /write "\/n"/],
    ["rm -r /no --exclude *.{a,b}", 2, /braces/],
    ["put c s3://bucket/c", 2, /another host/],
    ["sync cairn:/no host:/backup", 2, /another host/],
    ["rmdir /no", 2, /"cairn rm"/],
    ["--profile work ls", 2, /after the command/],
    ["mv link/ cairn:/no/", 2, /symbolic link/],
    ["get --glob /no/x/* no/y/*", 2, /Name a local folder/],
    ["put -", 2, /no name/],
    ["put c /no/c --bwlimit 500", 2, /500K or 500B/],
    ["rm -r /no --exclude ", 2, /pattern is empty/],
    ...["get", "cat", "rm", "stat", "du"].map((name) => [`${name} /no/*`, 3, /--glob/]),
    ["cp /no/* /else/", 3, /--glob/],
  ];
  for (const [line, code, pattern] of cases) assertRefused(t, await run(line), code, pattern);
  t.deepEqual([await there(), await here()], [stored, { ...local, link: null }]);
  t.deepEqual(await pathsIn(cairn, "/**"), before);
});

test.serial("an absolute name with dots is stored with a warning, and can be removed", async (t) => {
  const { run, there } = await setUp(t, "/dots", {}, { c: "c" });
  for (const name of ["./c", "a/../c", "/c"])
    t.regex((await run(`put c /dots/${name}`)).stderr, /taken as it is written/);
  t.like(await run("rm /dots/./c /dots//c"), QUIET);
  t.deepEqual(await there(), { "a/../c": "c" });
});

test.serial("several sources, and a destination that is a folder", async (t) => {
  const { cairn, run, here, there } = await setUp(
    t,
    "/many",
    { "in/": "" },
    { a: "a", b: "b", "d/c": "c", "out/": "" },
  );
  t.like(await run("put -r a missing b d /many/in"), { code: 2 });
  for (const line of ["put a /many", "cp -r /many/in/b /many/in/d /many", "get -r /many/a /many/d out", "put b"])
    t.like(await run(line), QUIET, line);
  t.like(await run("mv /many/a /many/d"), QUIET);
  t.like(await run("put -r d /many/in"), QUIET, "one folder is merged");
  const inside = { "in/": "", "in/a": "a", "in/b": "b", "in/c": "c", "in/d/c": "c" };
  t.deepEqual(await there(), { ...inside, b: "b", "d/a": "a", "d/c": "c" });
  t.like(await here(), { "out/a": "a", "out/d/c": "c" });
  t.is(String(await cairn.readFile("/b")), "b");
});

test.serial("--glob keeps the names below the pattern's fixed folder, and -n what exists", async (t) => {
  const stored = { "a.log": "a", "old/a.log": "b", "c.txt": "c" };
  const { run, here, there } = await setUp(t, "/g", stored, { "got/a.log": "mine" });
  t.like(await run("get -n --glob /g/**/*.log got"), QUIET);
  t.regex((await run("get --glob /g/*.none got")).stderr, /No file matches/);
  t.deepEqual(await here(), { "got/a.log": "mine", "got/old/a.log": "b" });
  t.like(await run("cp -n /g/c.txt /g/a.log"), { code: 0 });
  t.like(await run("put -rn got /g"), QUIET);
  t.regex((await run("mv -n --glob /g/*.* /g/old")).stderr, /was left/);
  t.deepEqual(await there(), { "a.log": "a", "old/a.log": "b", "old/c.txt": "c" });
});

test.serial("rm, ls and du take their usual flags", async (t) => {
  const { run, there } = await setUp(t, "/u", { ".a": "1", "d/e/f": "22", dd: "333" }, {});
  t.is((await run("ls -aR /u/d")).stdout, "/u/d/e/f\n");
  t.is((await run("ls -R /u/d* --limit 1")).stdout, "/u/d/e/f\n");
  t.is((await run("ls -R /u/dd /u/.*")).stdout, "/u/dd\n/u/.a\n");
  t.is((await run("ls -RSr /u")).stdout, "/u/.a\n/u/d/e/f\n/u/dd\n");
  t.is((await run("stat /u/dd /u/.a --json")).json.length, 2);
  t.regex((await run("sync . cairn:/u --delete -h")).stdout, /^Usage/);
  t.regex((await run("sync -avzhn . cairn:/u")).stdout, /would be uploaded/);
  t.regex((await run("ls -lh /u")).stdout, /^ +1 B .* \/u\/\.a\n/);
  t.is((await run("du -h /u/dd")).stdout, "3 B  1 file  /u/dd\n");
  t.is((await run("du -sh /u/d /u")).stdout, "2 B  1 file  /u/d\n6 B  3 files  /u\n");
  for (const name of ["ls", "du"]) t.regex((await run(`${name} -h`)).stdout, /^Usage/);
  t.like(await run("ls /u/missing"), {
    code: 0,
    stdout: "",
    stderr: 'cairn: There is no file or folder at "/u/missing".\n',
  });
  t.like(await run("rm -f /u/missing /u/dd"), QUIET);
  t.regex((await run("rm -f /u/*")).stderr, /--glob/);
  t.like(await run("rm -rf /u/d /u/gone/"), QUIET);
  t.deepEqual(await there(), { ".a": "1" });
});

test.serial("binary content reaches a terminal only when it is asked for", async (t) => {
  const stored = { binary: "a\0b", latin: Buffer.from("caf\xe9\n", "latin1") };
  const { run } = await setUp(t, "/t", stored, {});
  for (const name of ["cat", "get"])
    assertRefused(t, await run(`${name} /t/binary`, { env: ON_TERMINAL }), 2, /not text/);
  t.is((await run("cat /t/binary -", { env: ON_TERMINAL })).stdout, stored.binary);
  t.is((await run("cat /t/binary")).stdout, stored.binary);
  t.deepEqual((await run("cat /t/latin", { env: ON_TERMINAL })).bytes, stored.latin);
});

test.serial("the content type is guessed from the extension, unless there is one already", async (t) => {
  const { cairn, cwd, run } = await setUp(
    t,
    "/c",
    {},
    { "a.PNG": "1", "d/b.html": "2", "d/own.txt": "3", "d/txt": "4" },
  );
  await cairn.create("/c/d/own.txt", "old", { contentType: "text/x-own" });
  for (const line of ["put a.PNG /c/", "put a.PNG /c/copy.1", "put a.PNG /c/none --content-type ", "sync d cairn:/c/d"])
    t.like(await run(line), { code: 0 }, line);
  await writeFile(join(cwd, "more.json"), "+");
  await run("append more.json /c/d/b.html");
  const types = {};
  for await (const { path, contentType } of cairn.list("/c/**")) types[path] = contentType;
  t.deepEqual(types, {
    "/c/a.PNG": "image/png",
    "/c/copy.1": "image/png",
    "/c/none": undefined,
    "/c/d/b.html": "text/html",
    "/c/d/own.txt": "text/x-own",
    "/c/d/txt": undefined,
  });
});

test.serial("filters are read from flags and from a file that Windows has saved", async (t) => {
  const patterns = Buffer.from("\ufeff# notes\r\n*.log\r\n./build/\r\n", "utf16le");
  const local = { "p/a.log": "", "p/keep.log": "", "p/build/x": "", "p/src/build/y": "", patterns };
  const { run, there } = await setUp(t, "/f", {}, local);
  t.like(await run("put -r p /f --exclude-from patterns --include keep.log"), QUIET);
  t.deepEqual(await there(), { "keep.log": "", "src/build/y": "" });
  t.like(await run("rm -r /f/keep.log /f/src --exclude src"), QUIET);
  t.deepEqual(await there(), { "src/build/y": "" });
  t.regex((await run("put -r p /f --include *.none")).stderr, /No file of "p" passes/);
});

test.serial("a pattern may name a folder inside one of the same name, or a file that is named too", async (t) => {
  const { run, there } = await setUp(t, "/app", { top: "", "app/old": "", "d/x": "", "d/keep": "" }, {});
  t.like(await run("rm -r /app --include app/*"), QUIET);
  t.like(await run("rm /app/d/x /app/d/keep --exclude /app/d/keep"), QUIET);
  t.deepEqual(await there(), { top: "", "d/keep": "" });
});

test.serial("one pattern does not match what another has just moved", async (t) => {
  const { run, there } = await setUp(t, "/r", { "in/f": "1", "in/sub/f": "2", "t/sub/g": "3" }, {});
  t.like(await run("mv --glob /r/in/** /r/t/sub/* /r/t"), QUIET);
  t.deepEqual(await there(), { "t/f": "1", "t/sub/f": "2", "t/g": "3" });
});

test.serial("sync --delete from an empty source asks on a terminal, and obeys --max-delete", async (t) => {
  const { run, there } = await setUp(t, "/e", { a: "a", b: "b" }, { "mount/lost+found/": "", "one/file": "" });
  const sync = "sync mount cairn:/e --delete";
  const declined = await run(sync, { env: ON_TERMINAL, input: "\n" });
  t.is(declined.code, 5);
  t.regex(declined.stderr, /Delete 2 files from "cairn:\/e"\?/);
  t.deepEqual(await there(), { a: "a", b: "b" });
  t.like(await run(`${sync} --max-delete 1`), { code: 1 });
  t.like(await run(`${sync} --exclude b`, { env: ON_TERMINAL, input: "y\n" }), { code: 0 });
  t.deepEqual(await there(), { b: "b", "lost+found/": "" });
  t.regex((await run(sync)).stderr, /--max-delete would prevent/, "a script is not asked");
  t.deepEqual(await there(), { "lost+found/": "" });
  await storeTree(t.context.cairn, "/e", { a: "", b: "" });
  t.regex((await run("sync one cairn:/ --delete", { env: ON_TERMINAL, input: "\n" })).stderr, /is the root\. Delete/);
  t.like(await there(), { a: "", b: "" });
});

test.serial("a link that is named goes up and down as a link with --links", async (t) => {
  const { cwd, run, there } = await setUp(t, "/l", {}, { file: "text" });
  await symlink("file", join(cwd, "link"));
  for (const line of ["put link /l/followed", "mv link cairn:/l/", "cp -a cairn:/l/link back"])
    t.like(await run(line), QUIET, line);
  t.deepEqual(await there(), { followed: "text", link: "file" });
  t.is(await readlink(join(cwd, "back")), "file");
  execFileSync("mkfifo", [join(cwd, "pipe")]);
  assertRefused(t, await run("mv cairn:/l/link pipe"), 2, /cannot take its place/);
});
