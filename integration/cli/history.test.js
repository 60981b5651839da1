import test from "ava";
import { historyKey } from "#core/hidden.js";
import { flipBit } from "../support/damage.js";
import { shareDevCluster } from "../support/dev.js";
import { assertRefused, QUIET } from "../support/refusal.js";
import { ON_TERMINAL } from "../support/terminal.js";
import { localFolder, localTree, storedTree } from "../support/trees.js";
import { eventually } from "../support/wait.js";

const DAY_MS = 86_400_000;

shareDevCluster(test, { stores: 1 });

/** `run` takes a command line without spaces in its names, and `answer` types at its question. */
async function setUp(t, folder) {
  const { cairn, cli } = t.context;
  await cairn.setFolder(folder, { keepMs: 30 * DAY_MS });
  const cwd = await localFolder(t);
  const run = (line, options) => cli(line.split(" "), { cwd, ...options });
  const answer = (line, input) => run(line, { env: ON_TERMINAL, input });
  return { cairn, cwd, run, answer };
}

test("folder shows where each setting comes from, and refuses slips", async (t) => {
  const { cairn, run } = await setUp(t, "/set");
  await cairn.create("/set/sub/a", "12345");
  const { stdout, stderr } = await run("folder /set/sub --quota 1KiB --expire off");
  t.is(stderr, "");
  t.regex(
    stdout,
    /keep +30 days +inherited from \/set\/\nquota +5 B used of 1.0 KiB +set here\nexpire +off +set here\n.*whole since/,
  );
  const unset = await run("folder /set/sub --unset quota --unset expire --keep 0 --json");
  t.deepEqual(unset.json, [{ path: "/set/sub/", keepMs: { value: 0, from: "/set/sub/" } }]);
  t.regex((await run("folder /sett --keep 1d")).stderr, /no folder "\/sett" yet/);
  assertRefused(t, await run("folder /set --quota 0"), 2, /could mean/);
  assertRefused(t, await run("folder /set --expire 0s"), 2, /could mean/);
  assertRefused(t, await run("folder /set --keep 1d --unset keep"), 2, /contradict/);
  assertRefused(t, await run("folder /set/sub/a --keep 1d"), 2, /is a file/);
});

test("a time or a revision from history selects that revision", async (t) => {
  const { cairn, cwd, run } = await setUp(t, "/past");
  for (const text of ["one", "second"]) await cairn.create("/past/a", text);
  await cairn.create("/past/b\x1b[2J", "b");
  await cairn.delete("/past/a");
  const lines = (await run("history /past")).stdout.trim().split("\n");
  const [deleted, other, second, first] = lines.map((line) => line.split(/ +/));
  t.deepEqual(
    [deleted.at(-2), other.at(-2), first.at(-2), other.at(-1)],
    ["deleted", "live", "kept", '"/past/b\\u001b[2J"'],
  );
  t.like(await run(`cat /past/a --at ${first[0]}`), { ...QUIET, stdout: "one" });
  t.like(await run(`get /past/a . --revision ${second[1]}`), QUIET);
  t.deepEqual(await localTree(cwd), { a: "second" });
  t.like((await run(`stat /past/a --at ${second[0]} --json`)).json, [{ size: 6 }]);
  t.like(await run(`ls /past --at ${second[0]}`), { ...QUIET, stdout: "/past/a\n" });
  t.like((await run("ls -R /past --deleted --json")).json, [{ path: "/past/a", deletedAt: deleted[0] }]);
  t.is((await run("history /past --limit 1 --json")).json.length, 1);
  t.regex((await run("ls /past --at 1h")).stderr, /may be missing.*whole only from/);
  t.is((await run("du /past")).stdout, "1 B  1 file  + 9 B in 2 kept revisions  /past\n");
  assertRefused(t, await run("get -r /past . --at 1s"), 2, /restore.*--to/);
});

test("restore undeletes, and goes back to a time", async (t) => {
  const { cairn, run, answer } = await setUp(t, "/undo");
  for (const name of ["a", "b.log"]) await cairn.create(`/undo/${name}`, name);
  const at = (await cairn.history("/undo"))[0].time.toJSON();
  await cairn.deleteFolder("/undo");
  await cairn.create("/undo/new", "new");
  t.regex((await answer("restore /undo --exclude *.log")).stdout, /^1 file \(1 B\) restored\n$/);
  const { stdout } = await run(`restore /undo --at ${at} --delete -n`);
  t.regex(stdout, /^would delete \/undo\/new\nwould restore revision \d+ of \/undo\/b.log\n$/);
  const [deletion, copy] = (await run(`restore /undo --at ${at} --delete --json`)).json;
  t.true(copy.fromRevision < copy.revision && deletion.deleted);
  t.deepEqual(await storedTree(cairn, "/undo"), { a: "a", "b.log": "b.log" });
  assertRefused(t, await run("restore /undo --delete"), 2, /add --at/);
});

test("a terminal is asked before anything is lost for good", async (t) => {
  const { cairn, run, answer } = await setUp(t, "/ask");
  await cairn.create("/ask/a", "old");
  await cairn.create("/ask/b", "live");
  await cairn.delete("/ask/a");
  for (const [line, stake] of [
    ["folder /ask --keep 30m", /30 days, and would keep it for 30 minutes/],
    ["folder /ask --unset keep", /keep none.*1 kept revision \(3 B\)/],
    ["folder /ask --expire 1h", /once they are 1 hour old, and stay in history for 30 days/],
    ["purge -r /ask", /1 kept revision \(3 B\).*1 deleted file/],
  ]) {
    const { code, stderr } = await answer(line, "n\n");
    t.is(code, 5, line);
    t.regex(stderr, stake);
  }
  t.like(await cairn.folder("/ask"), { keepMs: { value: 30 * DAY_MS }, expireMs: undefined });
  for (const line of ["folder /ask --keep 60d", "folder /ask --keep 1d --yes"])
    t.like(await answer(line, ""), { code: 0, stderr: "" }, line);
  assertRefused(t, await run("purge /ask"), 2, /add -r/);
  t.like(await answer("purge /ask/a", "y\n"), { code: 0, stdout: "1 revision (3 B) and 1 delete purged\n" });
  assertRefused(t, await run("purge /ask/a"), 3, /no file, folder or history/);
});

test("the operator sees kept bytes, and hidden entries in words", async (t) => {
  const { cairn, run } = await setUp(t, "/admin");
  const { revision } = await cairn.create("/admin/a", "old");
  await cairn.create("/admin/a", "new");
  const { stdout } = await eventually(async () => {
    const status = await run("admin status");
    return status.stdout.includes("KEPT") && status;
  });
  t.regex(stdout, /space +\d+ B live and \d+ B kept/);
  const { dev } = t.context;
  const [address] = (await cairn.stat("/admin/a")).replicas;
  t.regex((await run(`admin filestore ${address} list`)).stdout, /B {2}the settings of "\/admin\/"/);
  await flipBit({ flags: { dir: `${dev.flags.dir}/store-1` } }, historyKey({ path: "/admin/a", revision }));
  const named = new RegExp(`damaged +the kept revision ${revision} of "/admin/a"`);
  t.regex((await run("admin scrub")).stdout, named);
  await eventually(async () => named.test((await run("admin fsck")).stdout));
});

test("a variable does not turn a change of history to another cluster than the profile's", async (t) => {
  const { cairn, cwd, run } = await setUp(t, "/wrong");
  for (const text of ["old", "new"]) await cairn.create("/wrong/a", text);
  const env = { XDG_CONFIG_HOME: cwd };
  t.is((await run("profile add far --nameserver 127.0.0.1:1", { env })).code, 0);
  for (const line of ["purge -r /wrong", "folder /wrong --keep off", "restore /wrong --at 1s"])
    assertRefused(t, await run(`${line} --profile far`, { env }), 2, /but CAIRN_NAMESERVER names/);
  t.is((await cairn.history("/wrong")).length, 2);
});

test("moving a folder out of its history is pointed out", async (t) => {
  const { cairn, run } = await setUp(t, "/renamed");
  await cairn.create("/renamed/a/file", "");
  t.is((await run("mv /renamed/a /renamed/b")).stderr, "");
  t.regex((await run("mv /renamed/b /unkept")).stderr, /"\/unkept\/?" does not keep history as long as "\/renamed\/b"/);
});
