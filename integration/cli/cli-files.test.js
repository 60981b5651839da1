import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { chmod, open, stat, symlink, utimes } from "node:fs/promises";
import { join } from "node:path";
import test from "ava";
import { MiB } from "../support/data.js";
import { shareDevCluster } from "../support/dev.js";
import { assertRefused, QUIET } from "../support/refusal.js";
import { localFolder, localTree, storedTree, storeTree } from "../support/trees.js";
import { eventually } from "../support/wait.js";

shareDevCluster(test);

test.serial("a file keeps its attributes through create, append, copy, move and read", async (t) => {
  const { cairn, cli } = t.context;
  const cwd = await localFolder(t, { "-run": "hello" });
  const modified = new Date("2001-02-03T04:05:06Z");
  await chmod(join(cwd, "-run"), 0o755);
  await utimes(join(cwd, "-run"), modified, modified);
  const attributes = ["--content-type", "text/x-sh", "--meta", "a=b=c", "--meta", "d="];
  t.like(await cli(["put", "--if-absent", ...attributes, "--", "-run", "/one/"], { cwd }), QUIET);
  t.like(await cli(["cp", "/one/-run", "/one/copy"]), QUIET);
  t.like((await cli(["mv", "/one/copy", "/one/in/", "--json"])).json, [{ from: "/one/copy", path: "/one/in/copy" }]);
  t.like(await cli(["get", "/one/in/copy", "."], { cwd }), QUIET);
  const fetched = await stat(join(cwd, "copy"));
  t.deepEqual([fetched.mtime, fetched.mode & 0o100], [modified, 0o100]);

  const [{ revision }] = (await cli(["append", "-", "/one/-run", "--json"], { input: "!" })).json;
  t.like(await cli(["put", "-", "/one/-run", "--offset", "0", "--if-revision", `${revision}`], { input: "J" }), QUIET);
  t.deepEqual(await storedTree(cairn, "/one"), { "-run": "Jello!", "in/copy": "hello" });
  t.regex(
    (await cli(["stat", "/one/-run"])).stdout,
    /executable +yes\ncontent-type +text\/x-sh\nmeta +a=b=c\nmeta +d=\n/,
  );
});

test.serial("folders go up, around, down and away", async (t) => {
  const { cairn, cli } = t.context;
  const tree = { a: "1", "sub/b.tmp": "22", "empty/": "" };
  const [source, cwd] = [await localFolder(t, tree), await localFolder(t)];
  t.like(await cli(["put", "-r", source, "/up"]), QUIET);
  t.like(await cli(["cp", "-r", "/up", "/round/"]), QUIET);
  t.like(await cli(["get", "-r", "/round/up", "./"], { cwd }), QUIET);
  t.deepEqual(await localTree(join(cwd, "up")), tree);
  t.is((await cli(["du", "/round"])).stdout, "3 B  2 files  /round\n");
  t.is((await cli(["rm", "--glob", "/up/**/*.tmp", "--dry-run"])).stdout, "would delete /up/sub/b.tmp\n");
  t.like(await cli(["rm", "/up/empty"]), QUIET);
  t.like((await cli(["sync", source, "cairn:/up", "--json"])).json, [
    { action: "mkdir", path: "/up/empty/" },
    { action: "summary", files: 0, bytes: 0, unchanged: 2 },
  ]);
  t.like(await cli(["rm", "-r", "/up", "/round/"]), QUIET);
  t.deepEqual([await storedTree(cairn, "/up"), await storedTree(cairn, "/round")], [{}, {}]);
});

test.serial("a failed condition or a wrong use gets one sentence, and changes nothing", async (t) => {
  const { cairn, cli } = t.context;
  const tree = { a: "a", b: "b", "sub/c": "c" };
  await storeTree(cairn, "/bad", tree);
  const cwd = await localFolder(t, { mine: "mine" });
  await symlink("mine", join(cwd, "a"));
  t.like(await cli(["mkdir", "/bad/empty"]), QUIET);
  const cases = [
    [["move", "/bad/a", "/bad/b", "--if-absent"], 5, /"\/bad\/b"/],
    [["delete", "/bad/a", "--if-revision", "999999"], 5, /"\/bad\/a"/],
    [["create", "-", "/bad/empty"], 2, /is a folder/],
    [["create", "-", "/bad/new", "--meta", "nothing"], 2, /NAME=VALUE/],
    [["delete", "/bad/sub/"], 2, /not empty; add -r/],
    [["delete", "-r", "/"], 2, /every file/],
    [["copy", "/bad/sub", "/bad/new"], 2, /add -r/],
    [["move", "/bad/sub", "/bad/new", "--if-absent"], 2, /for one file/],
    [["read", "/bad/a", "."], 2, /symbolic link/],
    [["sync", ".", "/bad"], 2, /cairn:\/path/],
  ];
  for (const [args, code, pattern] of cases) assertRefused(t, await cli(args, { cwd, input: "new" }), code, pattern);
  t.deepEqual(await storedTree(cairn, "/bad"), { ...tree, "empty/": "" });
  t.deepEqual(await localTree(cwd), { a: null, mine: "mine" });
});

test.serial("a slow transfer shows its rate and the time left on a terminal", async (t) => {
  await t.context.cairn.create("/slow", Buffer.alloc(16 * MiB));
  const fifo = join(await localFolder(t), "fifo");
  execFileSync("mkfifo", [fifo]);
  const env = { TERM: "xterm", NODE_OPTIONS: "--import=data:text/javascript,process.stderr.isTTY=true" };
  const child = t.context.spawnCli(["read", "/slow", fifo], { env, stdio: ["ignore", "ignore", "pipe"] });
  const closed = once(child, "close");
  let screen = "";
  child.stderr.setEncoding("utf8").on("data", (text) => (screen += text));
  const pipe = await open(fifo);
  t.teardown(() => pipe.close());
  await eventually(async () => (await pipe.read(Buffer.alloc(MiB))) && screen.includes("left"));
  await pipe.readFile();
  t.regex(screen, /\d+% {2}[\d.]+ \w+ of 16\.0 MiB {2}[\d.]+ \w+\/s {2}\w+ left/);
  t.deepEqual(await closed, [0, null]);
});
