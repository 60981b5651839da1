import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { watch } from "node:fs";
import { chmod, open, readdir, readFile, stat, writeFile } from "node:fs/promises";
import { join } from "node:path";
import test from "ava";
import { temporaryDirectory } from "../support/cluster.js";
import { bytesFor, digestOf, MiB, toArray } from "../support/data.js";
import { shareDevCluster } from "../support/dev.js";
import { freePort } from "../support/ports.js";
import { outcomeOf } from "../support/processes.js";
import { assertRefused } from "../support/refusal.js";
import { eventually } from "../support/wait.js";

shareDevCluster(test);

const LARGE = bytesFor("large", 24 * MiB);
const linesOf = ({ stdout }) => stdout.split("\n").filter(Boolean);
const exitOf = (child) => eventually(() => child.signalCode ?? child.exitCode, { timeoutMs: 10_000, what: "the exit" });

test.serial.before(async ({ context: { cairn } }) => {
  await cairn.create("/large", LARGE);
  for (const name of ["a.txt", "b.md", ".hidden", "(x)+.txt", "*", "sub/c.txt", "sub/deep/d.txt"])
    await cairn.create(`/docs/${name}`, name);
});

test.serial("bad input gets one sentence and an exit code, and changes nothing", async (t) => {
  const { cairn, cli } = t.context;
  const cwd = await temporaryDirectory(t);
  const nowhere = `127.0.0.1:${await freePort()}`;
  const before = await toArray(cairn.list());
  const cases = [
    [["create", "-", `/${"x".repeat(2048)}`], 2, /shorten it to at most 2048/],
    [["delete", "/large", ""], 2, /path is empty/],
    [["create", "missing", "/file"], 2, /"missing": no such file/],
    [["create", ".", "/file"], 2, /is a folder/],
    [["create", "-", "/docs"], 2, /"\/docs" is a folder/],
    [["create", "-", "/large/file"], 2, /"\/large" is a file/],
    [["read", "/missing", "out"], 3, /"\/missing"/],
    [["read", "/docs", "out"], 3, /is a folder/],
    [["read", "/large", "missing/out"], 2, /Cannot write the local file/],
    [["read", "/large", "--offset", "soon"], 2, /Write a size/],
    [["stat", "/docs/*.txt"], 3, /"\/docs\/\*\.txt"/],
    [["delete", "/missing"], 3, /"\/missing"/],
    [["list", `/${"{a,b}".repeat(9)}`], 2, /more than 256 alternatives/],
    [["list", "--nameserver", "host:port"], 2, /HOST:PORT/],
    [["list", "--nameserver", nowhere, "--timeout", "200ms"], 4, /No nameserver answers at 127/],
    [["list", "--zookeeper", nowhere, "--timeout", "200ms"], 4, /ZooKeeper/],
    [["lst"], 2, /unknown command 'lst'/],
  ];
  for (const [args, code, pattern] of cases) assertRefused(t, await cli(args, { cwd, input: "new" }), code, pattern);
  t.deepEqual(await toArray(cairn.list()), before);
  t.deepEqual(await readdir(cwd), []);
});

test.serial("list shows a folder's children, or the matches of a glob", async (t) => {
  const cases = {
    docs: ["(x)+.txt", "*", ".hidden", "a.txt", "b.md", "sub/"],
    "/**/*.txt": ["(x)+.txt", "a.txt", "sub/c.txt", "sub/deep/d.txt"],
    "/docs/{[!a].md,?hidden,(x)+*,\\*}": ["(x)+.txt", "*", ".hidden", "b.md"],
    "/nothing*": [],
  };
  for (const [pattern, names] of Object.entries(cases)) {
    const listed = await t.context.cli(["list", pattern]);
    t.like(listed, { code: 0, stderr: "" });
    t.deepEqual(
      linesOf(listed),
      names.map((name) => `/docs/${name}`),
    );
  }
});

test.serial("--json prints the promised fields", async (t) => {
  const { cli } = t.context;
  const [created] = (await cli(["put", "-", "json", "--json"], { input: "hello" })).json;
  const { revision, modified } = created;
  const fields = { path: "/json", size: 5, revision, version: revision, modified };
  t.like(created, fields);
  t.true(Number.isInteger(revision) && Math.abs(Date.now() - Date.parse(modified)) < 60_000);
  t.like((await cli(["ls", "/json", "--json"])).json, [fields]);
  const [stated] = (await cli(["stat", "/json", "--json"])).json;
  t.like(stated, fields);

  const [status] = (await cli(["admin", "status", "--json"])).json;
  const files = (await toArray(t.context.cairn.list())).length;
  t.like(status, {
    leader: t.context.dev.address,
    minver: 0,
    complete: true,
    files,
    tombstones: 0,
    underReplicated: 0,
  });
  t.true(status.maxver >= revision);
  t.deepEqual(status.stores.map(({ address }) => address).sort(), stated.replicas);
  for (const store of status.stores) {
    t.like(store, { state: "up", files });
    t.regex(store.id, /^[0-9a-f]+$/);
    t.true(store.usedBytes >= LARGE.length && store.freeBytes > 0);
  }
});

test.serial("a flag wins over the environment", async (t) => {
  const { cli, dev } = t.context;
  const env = { CAIRN_ZOOKEEPER: `127.0.0.1:${await freePort()}`, CAIRN_TIMEOUT: "200ms" };
  assertRefused(t, await cli(["list"], { env }), 4, /ZooKeeper/);
  const args = [
    "cat",
    "/docs/a.txt",
    "--offset",
    "1",
    "--length",
    "3",
    "--nameserver",
    dev.address,
    "--timeout",
    "30d",
  ];
  t.like(await cli(args, { env }), { code: 0, stdout: ".tx", stderr: "" });
});

test.serial("control characters in a name never reach the terminal", async (t) => {
  const { cairn, cli } = t.context;
  const path = "/odd/\u001b[31m\r\n\u0007\u007f\u009b\u202e";
  await cairn.create(path, "content");
  const commands = [["list", "/odd"], ["list", "-l", "/odd"], ["stat", path], ["stat", `${path}x`], [path]];
  for (const args of commands) {
    const { stdout, stderr } = await cli(args);
    t.regex(stdout + stderr, /\\u001b\[31m/);
    t.notRegex((stdout + stderr).replaceAll("\n", ""), /[\p{Cc}\u202e]/u);
  }
  const listed = await cli(["list", "/odd", "--json"]);
  t.notRegex(listed.stdout.trimEnd(), /[\p{Cc}\u202e]/u);
  t.like(listed.json, [{ path }]);
});

test.serial("read ends quietly when its reader has had enough", async (t) => {
  const child = t.context.spawnCli(["read", "/large"]);
  child.stdout.once("data", () => child.stdout.destroy());
  t.like(await outcomeOf(child), { code: 0, stderr: "" });
});

test.serial("an interrupted download leaves the folder as it was", async (t) => {
  const { dev, spawnCli } = t.context;
  const cwd = await temporaryDirectory(t);
  t.teardown(() => dev.resume());
  for (const signal of ["SIGINT", "SIGKILL"]) {
    const watcher = watch(cwd, () => dev.pause());
    const child = spawnCli(["read", "/large", "out"], { cwd });
    await once(watcher, "change");
    watcher.close();
    child.kill(signal);
    t.is(await exitOf(child), signal);
    dev.resume();
    // A process that is killed outright cannot remove its hidden draft.
    const left = (await readdir(cwd)).filter((name) => signal === "SIGINT" || !name.endsWith(".part"));
    t.deepEqual(left, []);
  }
});

test.serial("a download replaces a file whole, and keeps its permissions", async (t) => {
  const local = join(await temporaryDirectory(t), "out");
  await writeFile(local, "previous");
  await chmod(local, 0o666);
  t.like(await t.context.cli(["get", "/large", local]), { code: 0, stdout: "", stderr: "" });
  t.is(digestOf(await readFile(local)), digestOf(LARGE));
  t.is((await stat(local)).mode & 0o777, 0o666);
});

test.serial("one signal ends a command whose pipe has stalled", async (t) => {
  const { spawnCli } = t.context;
  const reader = spawnCli(["read", "/large"]);
  await once(reader.stdout, "readable");
  reader.kill("SIGTERM");
  t.is(await exitOf(reader), "SIGTERM");

  const fifo = join(await temporaryDirectory(t), "fifo");
  execFileSync("mkfifo", [fifo]);
  const [upload, download] = [
    ["create", fifo, "/piped"],
    ["read", "/large", fifo],
  ];
  // More than a pipe holds, so the command is under way once this has been taken.
  const stalls = [
    [upload, "w", (pipe) => pipe.writeFile(LARGE.subarray(0, MiB))],
    [download, "r", (pipe) => pipe.read(Buffer.alloc(1))],
  ];
  for (const [args, mode, begin] of stalls) {
    const child = spawnCli(args);
    const pipe = await open(fifo, mode);
    await begin(pipe);
    child.kill("SIGTERM");
    t.is(await exitOf(child).finally(() => pipe.close()), "SIGTERM");
  }
});
