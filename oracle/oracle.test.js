import { execFile, spawn } from "node:child_process";
import { once } from "node:events";
import { mkdir, mkdtemp, readFile, rm, writeFile } from "node:fs/promises";
import { connect, createServer } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import test from "ava";
import { openEmbeddedOracle } from "#oracle/embedded/embedded.js";
import { MemoryOracle } from "#oracle/embedded/memory.js";
import { ChildProcessZooKeeper } from "#oracle/zookeeper/child-proxy.js";
import { ZooKeeperOracle } from "#oracle/zookeeper/zookeeper.js";
import { freePort } from "../integration/support/ports.js";
import { startProxy } from "../integration/support/proxy.js";
import { eventually } from "../integration/support/wait.js";
import { startZooKeeper } from "../integration/support/zookeeper.js";

const UNAVAILABLE = { name: "CairnError", code: "unavailable" };

let zooKeeper;
test.before(async () => (zooKeeper = await startZooKeeper()));
test.after.always(() => zooKeeper?.stop());

const newChroot = () => `/${crypto.randomUUID()}`;

function zooKeeperOracle(connectString, options) {
  return new ZooKeeperOracle({ connectString, sessionTimeoutMs: 10_000, createChroot: true, ...options });
}

function hostedOracle(connectString, options) {
  return new ChildProcessZooKeeper({ connectString, sessionTimeoutMs: 10_000, createChroot: true, ...options });
}

async function sessionWith(t, oracle) {
  const session = await oracle.connect();
  t.teardown(() => session.close());
  return session;
}

async function temporaryDirectory(t) {
  const directory = await mkdtemp(join(tmpdir(), "cairn-oracle-"));
  t.teardown(() => rm(directory, { recursive: true, force: true }));
  return directory;
}

async function embeddedOracle(t, directory) {
  const oracle = await openEmbeddedOracle(directory ?? (await temporaryDirectory(t)));
  t.teardown(() => oracle.close());
  return oracle;
}

async function ownZooKeeper(t, options) {
  const own = await startZooKeeper(options);
  t.teardown(() => own.stop());
  return own;
}

/** Two sessions in one chroot, of which the first passes through a proxy. */
async function proxiedAndDirect(t, options) {
  const chroot = newChroot();
  const proxy = await startProxy(() => zooKeeper.connectString);
  const proxied = await sessionWith(t, zooKeeperOracle(proxy.address + chroot, options));
  const direct = await sessionWith(t, zooKeeperOracle(zooKeeper.connectString + chroot));
  t.teardown(() => proxy.close());
  return { proxy, proxied, direct };
}

function counter() {
  const count = () => void count.calls++;
  count.calls = 0;
  return count;
}

const connected = (session) => eventually(() => session.sync().then(() => true));

/** Arguments that make Node run `source` as a module of this package. */
const script = (source) => ["--input-type=module", "--eval", source];

const ORACLES = {
  ZooKeeper: () => zooKeeperOracle(zooKeeper.connectString + newChroot()),
  "hosted ZooKeeper": () => hostedOracle(zooKeeper.connectString + newChroot()),
  embedded: (t) => embeddedOracle(t),
};

function contract(title, check) {
  for (const [name, open] of Object.entries(ORACLES))
    test.serial(`${name}: ${title}`, async (t) => {
      const oracle = await open(t);
      await check(t, await sessionWith(t, oracle), await sessionWith(t, oracle), oracle);
    });
}

contract("a node is created once and read back exactly", async (t, one, other) => {
  t.is(await one.get("/node"), undefined);
  t.true(await one.create("/node", "línea 1\n\0🪨", "persistent"));
  t.false(await other.create("/node", "second", "persistent"));
  t.deepEqual(await one.get("/node"), { data: "línea 1\n\0🪨", version: 0, owned: false });
});

contract("data may be empty or nearly a megabyte", async (t, one) => {
  await one.create("/node", "", "persistent");
  t.is((await one.get("/node")).data, "");
  const large = "x".repeat(1_000_000);
  await one.set("/node", large, 0);
  t.true((await one.get("/node")).data === large);
});

contract("a node needs a persistent parent", async (t, one) => {
  await t.throwsAsync(one.create("/parent/child", "", "persistent"), UNAVAILABLE);
  await one.create("/ephemeral", "", "ephemeral");
  await t.throwsAsync(one.create("/ephemeral/child", "", "persistent"), UNAVAILABLE);
  await one.create("/parent", "", "persistent");
  t.true(await one.create("/parent/child", "", "persistent"));
});

contract("set succeeds only with the current version", async (t, one) => {
  t.false(await one.set("/node", "missing", 0));
  await one.create("/node", "first", "persistent");
  t.true(await one.set("/node", "second", 0));
  for (const version of [-1, 0, 2]) t.false(await one.set("/node", "stale", version));
  t.deepEqual(await one.get("/node"), { data: "second", version: 1, owned: false });
});

contract("one of several racing writes wins", async (t, one, other) => {
  const sessions = [one, other, one, other];
  const created = await Promise.all(sessions.map((session) => session.create("/node", "", "persistent")));
  t.is(created.filter(Boolean).length, 1);
  const written = await Promise.all(sessions.map((session, index) => session.set("/node", String(index), 0)));
  t.is(written.filter(Boolean).length, 1);
  t.is((await one.get("/node")).data, String(written.indexOf(true)));
});

contract("a session's calls take effect in the order they were made", async (t, one) => {
  const [, , node] = await Promise.all([
    one.create("/node", "a", "persistent"),
    one.set("/node", "b", 0),
    one.get("/node"),
  ]);
  t.is(node.data, "b");
});

contract("an ephemeral node belongs to its session and goes with it", async (t, one, other) => {
  await one.create("/leader", "one", "ephemeral");
  await one.create("/kept", "", "persistent");
  const changed = counter();
  t.true((await one.get("/leader")).owned);
  t.false((await other.get("/leader", changed)).owned);
  await one.close();
  await eventually(() => changed.calls === 1);
  t.is(await other.get("/leader"), undefined);
  t.truthy(await other.get("/kept"));
});

contract("a watch fires once, for a creation or a change", async (t, one, other) => {
  const [created, changed, alsoChanged] = [counter(), counter(), counter()];
  await one.get("/node", created);
  await other.create("/node", "", "persistent");
  for (const onChange of [changed, changed, alsoChanged]) await one.get("/node", onChange);
  await other.set("/node", "", 0);
  await other.set("/node", "", 1);
  await one.sync();
  t.deepEqual([created.calls, changed.calls, alsoChanged.calls], [1, 1, 1]);
});

contract("sync, failed writes and other nodes trigger no watch", async (t, one, other) => {
  await one.create("/node", "", "persistent");
  const changed = counter();
  await one.get("/node", changed);
  await other.sync();
  await other.set("/node", "", 7);
  await other.create("/node", "", "persistent");
  await other.create("/unrelated", "", "persistent");
  await one.sync();
  t.is(changed.calls, 0);
});

contract("a closed session refuses calls and fires no watch", async (t, one, other) => {
  const changed = counter();
  await one.get("/node", changed);
  t.false(one.ended.aborted);
  await one.close();
  await one.close();
  t.true(one.ended.aborted);
  await t.throwsAsync(one.get("/node"), UNAVAILABLE);
  await t.throwsAsync(one.create("/node", "", "ephemeral"), UNAVAILABLE);
  await t.throwsAsync(one.set("/node", "", 0), UNAVAILABLE);
  await t.throwsAsync(one.sync(), UNAVAILABLE);
  await other.create("/node", "", "persistent");
  await other.sync();
  t.is(changed.calls, 0);
});

contract("closing settles the calls in flight and leaves no ephemeral node", async (t, one, other) => {
  const inFlight = Promise.allSettled([
    one.create("/leader", "", "ephemeral"),
    one.get("/leader", counter()),
    one.sync(),
  ]);
  await one.close();
  for (const { reason } of await inFlight) if (reason) t.like(reason, UNAVAILABLE);
  await other.sync();
  t.is(await other.get("/leader"), undefined);
});

contract("sequential nodes are numbered in order, and go with their session", async (t, one, other) => {
  t.deepEqual(await one.children("/line"), []);
  const first = await one.createSequential("/line", "b-", "data");
  const second = await other.createSequential("/line", "a-", "");
  t.regex(first, /^b-\d{10}$/);
  t.true(second.slice(2) > first.slice(2));
  t.deepEqual((await other.children("/line")).sort(), [second, first]);
  t.like(await one.get(`/line/${first}`), { data: "data", owned: true });
  await one.close();
  await other.sync();
  t.deepEqual(await other.children("/line"), [second]);
});

contract("only a childless node is removed, and watchExisting watches no missing one", async (t, one, other) => {
  const [missing, removed] = [counter(), counter()];
  t.false(await one.watchExisting("/parent", missing));
  await one.create("/parent", "", "persistent");
  await one.create("/parent/child", "", "ephemeral");
  t.true(await one.watchExisting("/parent/child", removed));
  t.false(await other.remove("/parent"));
  t.true(await other.remove("/parent/child"));
  t.false(await other.remove("/parent/child"));
  t.true(await other.remove("/parent"));
  await one.sync();
  t.is(await one.get("/parent"), undefined);
  t.deepEqual([missing.calls, removed.calls], [0, 1]);
});

contract("connect honours an aborted signal", async (t, _one, _other, oracle) => {
  const reason = new Error("called off");
  await t.throwsAsync(oracle.connect(AbortSignal.abort(reason)), { is: reason });
});

test("ZooKeeper: a malformed connect string is refused", (t) => {
  const badHosts = ["", ",", "localhost:", "localhost:0", "localhost:70000", "localhost:1,2181", "https://a", "/cairn"];
  const badChroots = ["/a/", "//a", "/a/../b", "/zookeeper/a", "/a\n", "/🪨"].map((chroot) => `localhost:1${chroot}`);
  for (const text of [...badHosts, ...badChroots])
    t.throws(() => zooKeeperOracle(text), { code: "invalid", message: /HOST:PORT/ }, text);
  for (const text of ["localhost:1/", "[::1]:1, localhost:2/a/é"]) t.notThrows(() => zooKeeperOracle(text));
});

test.serial("ZooKeeper: only a server creates the chroot, and a client sees it appear", async (t) => {
  const chroot = `${newChroot()}/nested`;
  const root = await sessionWith(t, zooKeeperOracle(zooKeeper.connectString));
  const client = await sessionWith(t, zooKeeperOracle(zooKeeper.connectString + chroot, { createChroot: false }));
  const changed = counter();
  t.is(await client.get("/leader", changed), undefined);
  await client.sync();
  t.is(await root.get(chroot.replace("/nested", "")), undefined);

  const [server] = await Promise.all(
    [1, 2].map(() => sessionWith(t, zooKeeperOracle(zooKeeper.connectString + chroot))),
  );
  await server.create("/leader", "here", "ephemeral");
  await eventually(() => changed.calls === 1);
  t.is((await root.get(`${chroot}/leader`)).data, "here");
});

test.serial("ZooKeeper: the timeout is the one the server granted", async (t) => {
  const session = await sessionWith(t, zooKeeperOracle(zooKeeper.connectString, { sessionTimeoutMs: 60_000 }));
  t.is(session.timeoutMs, 20_000);
});

test.serial("ZooKeeper: an unreachable server is named, and the wait can be called off", async (t) => {
  const address = `127.0.0.1:${await freePort()}`;
  const error = await t.throwsAsync(zooKeeperOracle(address, { connectTimeoutMs: 300 }).connect(), UNAVAILABLE);
  t.true(error.message.includes(address));
  await t.throwsAsync(zooKeeperOracle(address).connect(AbortSignal.timeout(50)), { any: true, name: "TimeoutError" });
});

test.serial("ZooKeeper: dead and silent servers are passed over, and names are looked up", async (t) => {
  const silent = await startProxy(() => zooKeeper.connectString);
  t.teardown(() => silent.close());
  silent.cut();
  const hosts = [
    `127.0.0.1:${await freePort()}`,
    silent.address,
    zooKeeper.connectString.replace("127.0.0.1", "localhost"),
  ];
  const oracle = zooKeeperOracle(hosts.join(","), { sessionTimeoutMs: 3000 });
  await t.notThrowsAsync(Promise.all(Array.from({ length: 8 }, () => sessionWith(t, oracle))));
});

test.serial("ZooKeeper: a session, its nodes and its watches survive a lost connection", async (t) => {
  const { proxy, proxied, direct } = await proxiedAndDirect(t);
  await proxied.create("/leader", "", "ephemeral");
  await proxied.create("/during", "", "persistent");
  const [during, after] = [counter(), counter()];
  await proxied.get("/during", during);
  await proxied.get("/after", after);

  proxy.cut();
  const inFlight = proxied.get("/leader");
  proxy.reset();
  await t.throwsAsync(inFlight, UNAVAILABLE);
  await t.throwsAsync(proxied.sync(), UNAVAILABLE);
  await direct.set("/during", "changed", 0);
  proxy.heal();

  await connected(proxied);
  t.deepEqual([during.calls, after.calls], [1, 0]);
  await direct.create("/after", "", "persistent");
  await eventually(() => after.calls === 1);
  t.true((await proxied.get("/leader")).owned);
});

test.serial("ZooKeeper: a session that expired in a partition ends when it heals", async (t) => {
  const { proxy, proxied, direct } = await proxiedAndDirect(t, { sessionTimeoutMs: 2000 });
  await proxied.create("/leader", "", "ephemeral");
  proxy.cut();
  await t.throwsAsync(proxied.get("/leader"), UNAVAILABLE);
  await eventually(async () => !(await direct.get("/leader")));
  proxy.heal();
  await eventually(() => proxied.ended.aborted);
  t.regex(proxied.ended.reason.message, /has expired/);
  await t.throwsAsync(proxied.sync(), UNAVAILABLE);
});

test.serial("ZooKeeper: a session that reaches no server is given up, and no other socket suffers", async (t) => {
  const echo = createServer((socket) => socket.on("error", () => socket.destroy()).pipe(socket));
  await once(echo.listen(0, "127.0.0.1"), "listening");
  t.teardown(() => echo.close());
  const { proxy, proxied } = await proxiedAndDirect(t, { sessionTimeoutMs: 1000 });
  proxy.cut();
  await t.throwsAsync(proxied.sync(), UNAVAILABLE);

  // These are given the descriptors that the client has just let go of.
  const sockets = Array.from({ length: 20 }, () => connect(echo.address().port, "127.0.0.1"));
  t.teardown(() => sockets.forEach((socket) => socket.destroy()));
  const echoed = counter();
  for (const socket of sockets) socket.once("data", echoed);
  await eventually(() => proxied.ended.aborted);
  t.regex(proxied.ended.reason.message, /given up/);
  for (const socket of sockets) socket.write("x");
  await eventually(() => echoed.calls === sockets.length);
});

test.serial("hosted ZooKeeper: the programs that a client starts do not inherit its socket", async (t) => {
  const inherited = async () => (await promisify(execFile)("ls", ["/dev/fd"])).stdout;
  const before = await inherited();
  await sessionWith(t, hostedOracle(zooKeeper.connectString));
  t.is(await inherited(), before);
});

test.serial("ZooKeeper: a session outlives a restart, but not the loss of the server's data", async (t) => {
  const own = await ownZooKeeper(t);
  const oracle = hostedOracle(`${own.connectString}/cairn`, { sessionTimeoutMs: 20_000 });
  const session = await sessionWith(t, oracle);
  await session.create("/leader", "", "ephemeral");
  await own.kill();
  await own.start();
  await connected(session);
  t.true((await session.get("/leader")).owned);

  await own.kill();
  await own.wipe();
  await own.start();
  await eventually(() => session.ended.aborted);
  t.is(await (await sessionWith(t, oracle)).get("/leader"), undefined);
});

test.serial("ZooKeeper: sync needs the quorum, and a session outlives the ensemble's leader", async (t) => {
  const ensemble = await ownZooKeeper(t, { servers: 3 });
  const options = { sessionTimeoutMs: 20_000 };
  const roaming = await sessionWith(t, zooKeeperOracle(ensemble.connectString, options));
  await roaming.create("/leader", "", "ephemeral");
  const leader = await ensemble.leaderNode();
  const atLeader = await sessionWith(t, zooKeeperOracle(leader.address, options));

  const followers = ensemble.nodes.filter((node) => node !== leader);
  for (const node of followers) node.pause();
  await eventually(async () => (await followers[0].mode()) === undefined);
  await t.throwsAsync(atLeader.sync(), UNAVAILABLE);

  await leader.kill();
  for (const node of followers) node.resume();
  t.not(await ensemble.leaderNode(), leader);
  await connected(roaming);
  t.true((await roaming.get("/leader")).owned);
});

test.serial(
  "ZooKeeper: a process prints nothing, keeps no old watches, and exits once its sessions are closed",
  async (t) => {
    const source = `
    import { ZooKeeperOracle } from "#oracle/zookeeper/zookeeper.js";
    const options = { sessionTimeoutMs: 20000, createChroot: true };
    const nowhere = { ...options, connectString: "127.0.0.1:${await freePort()}", connectTimeoutMs: 200 };
    await new ZooKeeperOracle(nowhere).connect().catch(() => {});
    const oracle = new ZooKeeperOracle({ ...options, connectString: "${zooKeeper.connectString}${newChroot()}" });
    const session = await oracle.connect();
    async function watchWeakly() {
      const onChange = () => {};
      await session.get("/node", onChange);
      return new WeakRef(onChange);
    }
    const watcher = await watchWeakly();
    gc();
    await session.create("/node", "", "persistent");
    await session.sync();
    gc();
    if (watcher.deref()) console.log("a fired watch is still held");
    await session.get("/node", () => session.close());
    await session.set("/node", "", 0).catch(() => {});
    gc();
  `;
    const output = await promisify(execFile)(process.execPath, ["--expose-gc", ...script(source)], { timeout: 30_000 });
    t.deepEqual(output, { stdout: "", stderr: "" });
  },
);

test("memory: a write is neither seen nor answered until it is persisted", async (t) => {
  const writes = [];
  const persist = (nodes) => new Promise((resolve, reject) => writes.push({ nodes, resolve, reject }));
  const session = await new MemoryOracle({ initial: { "/node": { data: "old", version: 4 } }, persist }).connect();
  const [changed, answered] = [counter(), counter()];
  await session.create("/leader", "", "ephemeral");
  await session.get("/node", changed);

  const failing = session.set("/node", "lost", 4);
  (await eventually(() => writes[0])).reject(new Error("disk trouble"));
  await t.throwsAsync(failing, UNAVAILABLE);
  t.is((await session.get("/node")).data, "old");

  const writing = session.set("/node", "new", 4).finally(answered);
  const write = await eventually(() => writes[1]);
  t.deepEqual(write.nodes, { "/node": { data: "new", version: 5 } });
  t.deepEqual([changed.calls, answered.calls], [0, 0]);
  write.resolve();
  t.true(await writing);
  t.is(changed.calls, 1);
});

test("embedded: closing ends the sessions, and only persistent nodes come back", async (t) => {
  const directory = join(await temporaryDirectory(t), "new", "nested");
  const first = await openEmbeddedOracle(directory);
  const session = await first.connect();
  await session.create("/leader", "", "ephemeral");
  await session.create("/maxver", "10", "persistent");
  await session.set("/maxver", "20", 0);
  await first.close();
  t.true(session.ended.aborted);
  await t.throwsAsync(first.connect(), UNAVAILABLE);

  const reopened = await sessionWith(t, await embeddedOracle(t, directory));
  t.deepEqual(await reopened.get("/maxver"), { data: "20", version: 1, owned: false });
  t.is(await reopened.get("/leader"), undefined);
});

test("embedded: a newer, damaged or unreadable file is refused and left alone", async (t) => {
  const directory = await temporaryDirectory(t);
  const path = join(directory, "oracle.json");
  const damaged = { code: "corrupt", message: /oracle\.json.*damaged/ };
  for (const [content, expected] of [
    ['{"format":2}', { code: "invalid", message: /format 2.*upgrade/ }],
    ["", damaged],
    ["null", damaged],
    ['{"format":1,"nodes":{"/a":{"data":1,"version":0}}}', damaged],
  ]) {
    await writeFile(path, content);
    await t.throwsAsync(openEmbeddedOracle(directory), expected);
    t.is(await readFile(path, "utf8"), content);
  }
  await rm(path);
  await mkdir(path);
  await t.throwsAsync(openEmbeddedOracle(directory), { code: "invalid", message: /Cannot read/ });
});

test("embedded: a directory has one user at a time, and a killed one frees it with its writes kept", async (t) => {
  const directory = await temporaryDirectory(t);
  const source = `
    import { openEmbeddedOracle } from "#oracle/embedded/embedded.js";
    const session = await (await openEmbeddedOracle(${JSON.stringify(directory)})).connect();
    await session.create("/maxver", "10", "persistent");
    await openEmbeddedOracle(${JSON.stringify(directory)}).catch(() => {});
    gc();
    console.log("ready");
    process.stdin.resume();
  `;
  const holder = spawn(process.execPath, ["--expose-gc", ...script(source)], { stdio: ["pipe", "pipe", "inherit"] });
  t.teardown(() => holder.kill("SIGKILL"));
  await once(holder.stdout, "data");
  const inUse = { code: "invalid", message: (message) => message.includes(directory) && message.includes("in use") };
  await t.throwsAsync(openEmbeddedOracle(directory), inUse);

  holder.kill("SIGKILL");
  await once(holder, "exit");
  const session = await sessionWith(t, await embeddedOracle(t, directory));
  t.is((await session.get("/maxver")).data, "10");
  await t.throwsAsync(openEmbeddedOracle(directory), inUse);
});
