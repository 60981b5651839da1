import { once } from "node:events";
import { readFile, stat } from "node:fs/promises";
import { join } from "node:path";
import { setImmediate as nextTurn } from "node:timers/promises";
import test from "ava";
import { connect } from "cairnfs";
import { shareZooKeeper, startCluster } from "../support/cluster.js";
import { shareDevCluster } from "../support/dev.js";
import { outcomeOf, spawnCairn } from "../support/processes.js";
import { startProxy } from "../support/proxy.js";
import { eventually } from "../support/wait.js";

shareZooKeeper(test);
shareDevCluster(test);

/** Says that it runs, and ends with its standard input, so that it cannot outlive the test. */
const HOLD = ["--", "sh", "-c", "echo running; exec cat"];

/** Locks need no stores. `direct` reaches ZooKeeper, and `relayed` only the nameservers. */
async function lockCluster(t, nameserverFlags) {
  const cluster = await startCluster(t, { stores: 0, nameserverFlags: { sessionTimeout: "4s", ...nameserverFlags } });
  const claims = () => cluster.withOracle((session) => session.children("/locks"));
  return {
    cluster,
    direct: await cluster.connect({ zookeeper: cluster.zookeeper }),
    relayed: await cluster.connect(),
    untilClaims: (count) => eventually(async () => (await claims()).length === count, { what: `${count} claims` }),
  };
}

async function proxyTo(t, address) {
  const proxy = await startProxy(() => address);
  t.teardown(() => proxy.close());
  return proxy;
}

async function running(t, child) {
  t.teardown(() => (child.kill("SIGKILL"), child.stdin.destroy()));
  const outcome = outcomeOf(child);
  await once(child.stdout, "data");
  return { child, outcome };
}

/** Waits for the lock, and checks that its holder was told before it was granted. */
async function succeed(t, holder, cairn, path, cutOff) {
  const next = cairn.lock(path).then((lock) => ({ lock, told: holder.lost.aborted }));
  await cutOff();
  t.true((await next).told);
  t.like(holder.lost.reason, { name: "CairnError", code: "unavailable" });
  await holder.release();
}

test.serial("both kinds of client exclude each other, share, and are served in order", async (t) => {
  const { cluster, direct, relayed, untilClaims } = await lockCluster(t);
  const path = `/\n🪨/../${"é".repeat(1019)}`;
  t.is(Buffer.byteLength(path), 2048);
  const readers = [await direct.lock(path, { shared: true }), await relayed.lock(path, { shared: true })];
  for (const cairn of [direct, relayed]) {
    t.is(await cairn.tryLock(path), undefined);
    await (await cairn.tryLock("/another")).release();
  }

  const [events, turns] = [[], []];
  for (const [cairn, shared] of [
    [relayed, false],
    [direct, true],
    [direct, false],
    [relayed, true],
  ]) {
    const place = turns.length;
    turns.push(
      cairn.lock(path, { shared }).then(async (lock) => {
        events.push(`in ${place}`);
        await untilClaims(4 - place);
        events.push(`out ${place}`);
        await lock.release();
      }),
    );
    await untilClaims(readers.length + turns.length);
  }
  t.is(await direct.tryLock(path, { shared: true }), undefined);
  await readers[1].release();
  await untilClaims(5);
  t.deepEqual(events, []);
  await readers[0].release();
  await Promise.all(turns);
  t.deepEqual(events, ["in 0", "out 0", "in 1", "out 1", "in 2", "out 2", "in 3", "out 3"]);
  t.false(readers.some(({ lost }) => lost.aborted));

  for (const cairn of [direct, relayed]) {
    const held = await cairn.lock(path);
    const waiting = new AbortController();
    const calledOff = t.throwsAsync(cairn.lock(path, { signal: waiting.signal }), { message: "called off" });
    await untilClaims(2);
    waiting.abort(new Error("called off"));
    await calledOff;
    await untilClaims(1);
    await cairn.close();
    t.true(held.lost.aborted);
    t.deepEqual(await cluster.withOracle((session) => session.children("/locks")), []);
  }

  const mistyped = await cluster.connect({ zookeeper: t.context.zooKeeper.connectString });
  await t.throwsAsync(mistyped.lock(path), { code: "invalid", message: /check the chroot/ });
});

test.serial("dev: contenders take turns, and nothing is written to the oracle's file", async (t) => {
  const { cairn, dev } = t.context;
  const file = join(dev.flags.dir, "oracle", "oracle.json");
  const before = await stat(file);
  let count = 0;
  const increment = async () => {
    const lock = await cairn.lock("/counter");
    const seen = count;
    await nextTurn();
    count = seen + 1;
    await lock.release();
  };
  await Promise.all(Array.from({ length: 30 }, increment));
  t.is(count, 30);
  t.is((await stat(file)).mtimeMs, before.mtimeMs);
  const held = await cairn.lock("/counter");
  // Enough versions that /maxver is raised, and the file is written, while the lock is held.
  await eventually(async () => (await cairn.create("/counter", ""), (await stat(file)).mtimeMs > before.mtimeMs));
  t.notRegex(await readFile(file, "utf8"), /locks/);
  await held.release();
  await t.throwsAsync(cairn.lock("relative"), { code: "invalid", message: /must begin/ });
  await t.throwsAsync(cairn.tryLock("/a", { shared: "yes" }), { code: "invalid", message: /shared/ });
});

test.serial("the command's arguments, output, exit code and signals are passed on", async (t) => {
  const { cairn, cli, spawnCli } = t.context;
  const script = ["sh", "-c", 'echo "$0"; exit 7', '"$HOME --json"'];
  const done = await cli(["lock", "job", "--shared", "--json", "--", ...script]);
  t.is(done.code, 7);
  t.deepEqual(done.json, [
    { event: "acquired", path: "/job", shared: true },
    "$HOME --json",
    { event: "released", path: "/job", shared: true, exitCode: 7 },
  ]);

  const { child, outcome } = await running(t, spawnCli(["lock", "/job", ...HOLD]));
  t.like(await cli(["lock", "/job", "--no-wait", "--", "echo", "ran"]), { code: 5, stdout: "" });
  child.kill("SIGTERM");
  t.like(await outcome, { signal: "SIGTERM", stderr: "" });

  for (const [words, message] of [
    [["--", "/no/such/program"], /^cairn: Cannot run "\/no\/such\/program": there is no such program/],
    [["true"], /^cairn: Put "--" before the command/],
  ]) {
    const { code, stderr } = await cli(["lock", "/job", ...words]);
    t.is(code, 2);
    t.regex(stderr, message);
  }
  t.truthy(await cairn.tryLock("/job"));
});

// The rest wait for sessions to run out, so they do it together.

test("dev: a killed holder's lock is freed, and the wait outlasts the timeout", async (t) => {
  const cairn = await connect({ nameserver: t.context.dev.address, timeoutMs: 5000 });
  t.teardown(() => cairn.close());
  const { child } = await running(t, t.context.spawnCli(["lock", "/killed", ...HOLD]));
  t.is(await cairn.tryLock("/killed"), undefined);
  child.kill("SIGKILL");
  t.false((await cairn.lock("/killed")).lost.aborted);
});

test("a holder that is killed or cut off from ZooKeeper loses its lock, and a live one keeps it", async (t) => {
  const { cluster, direct, relayed, untilClaims } = await lockCluster(t);
  const kept = [await direct.lock("/kept/direct"), await relayed.lock("/kept/relayed")];
  const { child } = await running(t, spawnCairn(["lock", "/killed", "--zookeeper", cluster.zookeeper, ...HOLD]));
  const toZooKeeper = await proxyTo(t, t.context.zooKeeper.connectString);
  const toNameServer = await proxyTo(t, cluster.nameservers[0].address);
  const remote = await cluster.connect({ zookeeper: toZooKeeper.address + cluster.chroot });
  const remoteRelayed = await cluster.connect({ nameserver: toNameServer.address });
  const holders = [await remote.lock("/direct"), await remoteRelayed.lock("/relayed")];
  t.is(await relayed.tryLock("/killed"), undefined);
  child.kill("SIGKILL");
  await Promise.all([
    relayed.lock("/killed"),
    succeed(t, holders[0], relayed, "/direct", () => toZooKeeper.cut()),
    succeed(t, holders[1], direct, "/relayed", () => toNameServer.cut()),
  ]);
  await untilClaims(5);
  t.false(kept.some(({ lost }) => lost.aborted));
  for (const proxy of [toZooKeeper, toNameServer]) proxy.heal();
});

for (const end of ["kill", "stop"])
  test(`${end} the nameserver in between: the command is stopped before a waiter gets the lock elsewhere`, async (t) => {
    const { cluster, untilClaims } = await lockCluster(t);
    const [between] = cluster.nameservers;
    await cluster.addNameServer();
    const stubborn = ["--", "sh", "-c", 'trap "" TERM; echo $$; exec cat'];
    const child = spawnCairn(["lock", "/job", "--nameserver", between.address, ...stubborn]);
    const printed = once(child.stdout, "data");
    const { outcome } = await running(t, child);
    const pid = Number(String(await printed));
    const next = (await cluster.connect()).lock("/job");
    await untilClaims(2);
    await between[end]();
    await next;
    t.throws(() => process.kill(pid, 0), { code: "ESRCH" });
    const { code, stderr } = await outcome;
    t.is(code, 4);
    t.regex(stderr, /^cairn: The lock on "\/job" was lost: .*\.\n$/);
  });

test("a claim whose answer was lost is found again, or removed if its caller has given up", async (t) => {
  const { cluster, untilClaims } = await lockCluster(t);
  const proxy = await proxyTo(t, t.context.zooKeeper.connectString);
  const cairn = await cluster.connect({ zookeeper: proxy.address + cluster.chroot });
  await (await cairn.lock("/first")).release();
  proxy.cut("down");
  const waiting = new AbortController();
  const wanted = cairn.lock("/wanted");
  const calledOff = t.throwsAsync(cairn.lock("/unwanted", { signal: waiting.signal }), { message: "called off" });
  await untilClaims(2);
  waiting.abort(new Error("called off"));
  proxy.reset();
  proxy.heal();
  await calledOff;
  const lock = await wanted;
  await untilClaims(1);
  await lock.release();
  t.deepEqual(await cluster.withOracle((session) => session.children("/locks")), []);
});
