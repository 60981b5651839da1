// One cluster with TLS and a secret, and everything that it must refuse.
import { once } from "node:events";
import { mkdir, readFile, writeFile } from "node:fs/promises";
import { createServer } from "node:net";
import { join } from "node:path";
import test from "ava";
import { connect } from "cairnfs";
import { checksumOf } from "#core/checksum.js";
import { Keyring } from "#core/keyring.js";
import { FileStore } from "#proto/gen/cairn/v1/filestore_pb.js";
import { NameServer, Verdict, WriteKind } from "#proto/gen/cairn/v1/nameserver_pb.js";
import { GrpcTransport } from "#rpc/grpc-transport.js";
import { Peers } from "#rpc/peers.js";
import { Cluster, shareZooKeeper, temporaryDirectory } from "../support/cluster.js";
import { bytesFor, digestOf, MiB } from "../support/data.js";
import { runCairn, ServerProcess, toFlags } from "../support/processes.js";
import { makeSecurity } from "../support/security.js";
import { eventually } from "../support/wait.js";

const LARGE = bytesFor("large", 3 * MiB);
const DENIED = { code: "denied" };
const TEAM = { role: "read-write", prefix: "/team/" };

/** Written out again here, so that loosening a policy takes two changes. Whatever is missing is for servers alone. */
const OPEN_TO = {
  metrics: "FindLeader",
  "read-only":
    "Share DoRead Look List Lock ReadPast ListPast GetFolder GetBucket FindVersion Read Fetch Checksum Digest",
  "read-write":
    "DoCreate ConfirmWrite PrepareDelete DoDelete SetFolder SetBucket ChangeVersion GetLastVersion Create Upload Put",
  admin:
    "Status Collect Fsck Forget Drain Purge Delete ListFilesAndTombstones Verify Scrub Stats CopyFile AddCredential RevokeCredential ListCredentials",
};

shareZooKeeper(test);

test.serial.before(async ({ context }) => {
  const teardowns = (context.teardowns = []);
  const directory = await temporaryDirectory({ teardown: (step) => teardowns.push(step) });
  const security = await makeSecurity(join(directory, "pki"), ["127.0.0.1", "elsewhere.example"]);
  const cluster = new Cluster(directory, { zooKeeper: context.zooKeeper, security });
  for (const flags of [cluster.nameserverFlags, cluster.storeFlags]) flags.logLevel = "debug";
  teardowns.push(() => cluster.close());
  await cluster.start({ nameservers: 1, stores: 3 });
  const admin = await cluster.connect();
  await Promise.all([admin.create("/secret.txt", "hidden"), admin.create("/team-private/large", LARGE)]);
  await admin.create("/team/notes.txt", "ours");
  Object.assign(context, { cluster, security, admin, leader: cluster.nameservers[0].address });
});

test.after.always(async ({ context }) => {
  for (const step of context.teardowns.reverse()) await step();
});

function transportWith(t, credentials) {
  const transport = new GrpcTransport(3000, credentials);
  t.teardown(() => transport.close());
  return transport;
}

const peersAs = (t, rights) => new Peers(transportWith(t, t.context.security.credentials(rights)));
const clientAs = ({ context }, rights, options) =>
  context.cluster.connect({ ...context.security.options(rights), ...options });

async function all(items) {
  const found = [];
  for await (const item of items) found.push(item);
  return found;
}

test.serial("every method of both servers refuses all who lack its role", async (t) => {
  const { cluster, security, leader } = t.context;
  const { trust } = security.credentials();
  const callers = [
    { credentials: { trust }, open: "" },
    { credentials: { trust, token: new Keyring("another cluster's secret", "").issue({ role: "server" }) }, open: "" },
    { credentials: security.credentials({ role: "server", expiresMs: Date.now() - 1 }), open: "" },
    ...Object.keys(OPEN_TO).map((role, rank) => ({
      credentials: security.credentials({ role }),
      open: Object.values(OPEN_TO)
        .slice(0, rank + 1)
        .join(" "),
    })),
  ];
  for (const { credentials, open } of callers) {
    const transport = transportWith(t, credentials);
    for (const [service, address] of [
      [NameServer, leader],
      [FileStore, cluster.stores[0].address],
    ])
      for (const method of service.methods.filter(({ name }) => !open.split(" ").includes(name))) {
        const calls = [() => all(transport.stream(address, method, [{}], {}))];
        if (method.methodKind === "unary") calls.push(() => transport.unary(address, method, {}, {}));
        for (const call of calls) await t.throwsAsync(call, { ...DENIED, message: /token/ }, method.name);
      }
  }
});

test.serial("a read-only token reads and a read-write token writes, until it expires", async (t) => {
  const reader = await clientAs(t, { role: "read-only" });
  t.is(digestOf(await reader.readFile("/team-private/large")), digestOf(LARGE));
  await (await reader.lock("/secret.txt", { shared: true })).release();
  for (const call of [
    () => reader.create("/secret.txt", "x"),
    () => reader.create("/secret.txt", LARGE),
    () => reader.append("/secret.txt", "x"),
    () => reader.delete("/secret.txt"),
    () => reader.lock("/secret.txt"),
  ])
    t.false((await t.throwsAsync(call, DENIED)).outcomeUnknown);
  t.is(String(await reader.readFile("/secret.txt")), "hidden");

  const writer = await clientAs(t, { role: "read-write", expiresMs: Date.now() + 3000 });
  await writer.create("/brief", "x");
  const refusal = await eventually(() =>
    writer.stat("/brief").then(
      () => undefined,
      (error) => error,
    ),
  );
  t.regex(refusal.message, /expired/);
});

test.serial("a confined token does everything inside its folder, and sees nothing outside", async (t) => {
  const { cluster, admin } = t.context;
  const team = await clientAs(t, TEAM, { zookeeper: cluster.zookeeper });
  await team.create("/team/a/large", LARGE);
  await team.append("/team/a/large", "!");
  await team.move("/team/a/large", "/team/b");
  await (await team.lock("/team/b")).release();
  t.is((await admin.stat("/team/b")).replicas.length, 3);

  const listed = async (pattern, options) => (await all(team.list(pattern, options))).map(({ path }) => path);
  for (const pattern of ["", "/**", "/team", "/{team,team-private}/*", "/t*/*"])
    t.deepEqual(await listed(pattern), ["/team/b", "/team/notes.txt"], pattern);
  t.deepEqual(await listed("/"), ["/team/"]);
  t.deepEqual(await listed("", { startAfter: "/team/notes.txt" }), []);
  t.deepEqual(await all(peersAs(t, TEAM).nameserver(t.context.leader).list({ pattern: "/*.txt", within: "/" })), [
    { $typeName: "cairn.v1.ListResponse", items: [] },
  ]);
  for (const call of [
    () => listed("/secret.txt"),
    () => team.stat("/secret.txt"),
    () => team.stat("/missing"),
    () => team.create("/team", "x"),
    () => team.delete("/team-private/large"),
    () => team.copy("/secret.txt", "/team/stolen"),
    () => team.move("/team/b", "/escaped"),
    () => team.lock("/secret.txt", { shared: true }),
  ])
    await t.throwsAsync(call, { ...DENIED, message: /confined to "\/team\/"/ });
});

test.serial("the stores hold a confined token to its folder, whatever the leader granted", async (t) => {
  const { cluster, leader } = t.context;
  const peers = peersAs(t, TEAM);
  const store = peers.store(cluster.stores[0].address);
  const { term, version } = await peers.nameserver(leader).doCreate({ path: "/team/stolen" });
  const { entry: source } = await cluster.peers.nameserver(leader).doRead({ path: "/secret.txt" });
  const entry = { path: "/secret.txt", revision: version, version };
  const stolen = { ...source, ...entry, path: "/team/stolen" };
  const composition = { parts: [{ source, length: source.size }] };
  const upload = (value) =>
    all(store.upload([{ part: { case: "open", value: { uploadId: "u" } } }, { part: { case: "commit", value } }]));
  for (const call of [
    () => store.fetch({ path: "/secret.txt" }),
    () => store.checksum({ path: "/secret.txt" }),
    () => all(store.read({ path: "/secret.txt" })),
    () => store.put({ term, entry }),
    () => store.put({ term, entry: stolen, composition }),
    () => upload({ term, entry }),
    () => upload({ term, entry: stolen, composition }),
    () => store.create([{ part: { case: "header", value: { term, path: "/secret.txt", version } } }]),
  ])
    await t.throwsAsync(call, { ...DENIED, message: /confined/ });
  await t.throwsAsync(store.put({ entry: { ...entry, path: "/team/unfenced" } }), { ...DENIED, message: /no leader/ });
  t.is(String(await t.context.admin.readFile("/secret.txt")), "hidden");
});

test.serial("a client's bad writes hold up neither collection nor uploads, and vouch for nobody else's", async (t) => {
  const { cluster, admin } = t.context;
  const peers = peersAs(t, TEAM);
  const [a, b] = cluster.stores.map(({ address }) => address);
  const [leader, asAdmin] = [peers, cluster.peers].map((each) => each.nameserver(t.context.leader));
  const { term, version } = await leader.doCreate({ path: "/team/odd" });
  const entry = { path: "/team/odd", revision: version, version };
  const { entry: source } = await leader.doRead({ path: "/team/b" });

  const composition = { parts: [{ source, offset: 70_000n, length: 200_000n }] };
  const put = (checksum) => peers.store(a).put({ term, entry: { ...entry, size: 200_000n, checksum }, composition });
  const checksum = checksumOf(LARGE.subarray(70_000, 270_000));
  t.like((await put((checksum ^ 1) >>> 0)).result, { holders: [], refusal: { code: "invalid" } });
  t.deepEqual((await put(checksum)).result.holders, [a]);

  const circle = [
    { part: { case: "open", value: { uploadId: "circle", chain: [b, a] } } },
    { part: { case: "commit", value: { term, entry: { ...entry, path: "/team/circle" } } } },
    { part: { case: "close", value: true } },
  ];
  t.deepEqual((await all(peers.store(a).upload(circle))).at(-1).part.value.holders, [a, b]);

  await cluster.collect();
  const lost = await asAdmin.doCreate({ path: "/theirs", precondition: { absent: true } });
  await admin.create("/theirs", "plain");
  const forged = { path: "/team/forged", revision: lost.version, version: lost.version, lineage: lost.lineage };
  t.true((await peers.store(a).put({ term, entry: forged, chain: [b] })).result.acknowledged);
  const confirming = { path: "/theirs", revision: lost.version, kind: WriteKind.CONDITIONAL };
  t.is((await asAdmin.confirmWrite(confirming)).verdict, Verdict.VOID);
});

test.serial("not even an admin makes a store connect to an address that is no member's", async (t) => {
  const { cluster, leader } = t.context;
  let connections = 0;
  const bait = createServer((socket) => (connections++, socket.destroy())).listen(0, "127.0.0.1");
  await once(bait, "listening");
  t.teardown(() => bait.close());
  const chain = [cluster.stores[1].address, `127.0.0.1:${bait.address().port}`];
  const store = cluster.peers.store(cluster.stores[0].address);
  const { term, version } = await cluster.peers.nameserver(leader).doCreate({ path: "/lure" });
  const entry = { path: "/lure", revision: version, version, size: 1n, checksum: checksumOf("x") };
  const composition = { parts: [{ source: { ...entry, path: "/far" }, length: 1n, replicas: chain.slice(1) }] };
  const open = (value) => ({ part: { case: "open", value: { uploadId: "lure", ...value } } });
  for (const call of [
    () => store.put({ term, entry, data: Buffer.from("x"), chain }),
    () => store.put({ term, entry, composition }),
    () => store.create([{ part: { case: "header", value: { term, path: "/lure", version, chain } } }]),
    () => all(store.upload([open({ chain })])),
    () => all(store.upload([open(), { part: { case: "commit", value: { term, entry, composition } } }])),
    () => store.copyFile({ path: "/lure", sources: chain.slice(1) }),
  ])
    await t.throwsAsync(call, { ...DENIED, message: /No store of this cluster has the address/ });
  await t.throwsAsync(store.copyFile({ path: "/lure", entry, term }), { ...DENIED, message: /secret/ });
  t.is(connections, 0);
});

test.serial("the command issues tokens, and says which of token, secret and TLS is wrong", async (t) => {
  const { cluster, security, leader } = t.context;
  const { secretFile, tlsCa } = security.serverFlags;
  const folder = join(await temporaryDirectory(t), "folder");
  const run = (args, env) => runCairn(args, { env: { CAIRN_NAMESERVER: leader, CAIRN_TLS_CA: tlsCa, ...env } });
  const issued = await run([
    "admin",
    "token",
    ...toFlags({ secretFile, role: "read-write", prefix: "team", expires: "1h" }),
  ]);
  t.like(security.keyring.verify(issued.stdout.trim()), TEAM);
  const team = { CAIRN_TOKEN: issued.stdout };

  await mkdir(folder);
  await writeFile(join(folder, "up.txt"), "up");
  for (const args of [
    ["sync", folder, "cairn:/team/deep/er"],
    ["read", "-r", "/team", `${folder}-down`],
    ["delete", "-r", "/team/deep"],
  ])
    t.like(await run(args, team), { code: 0, stderr: "" }, args.join(" "));
  t.is(await readFile(`${folder}-down/deep/er/up.txt`, "utf8"), "up");

  const otherCa = (await makeSecurity(`${folder}-pki`)).serverFlags.tlsCa;
  const bump = ["admin", "filestore", cluster.stores[0].address, "bump", "/secret.txt"];
  for (const [args, env, code, message] of [
    [["list"], {}, 6, /needs a token/],
    [["admin", "status"], team, 6, /takes a token that is admin/],
    [["admin", "status"], { CAIRN_SECRET: security.secret }, 0, /^$/],
    [bump, security.env({ role: "admin" }), 6, /takes the cluster's secret/],
    [["admin", "token"], {}, 2, /signed with the cluster's secret/],
    [["list"], { ...team, CAIRN_TLS_CA: undefined }, 6, /uses TLS/],
    [["list"], { ...team, CAIRN_TLS_CA: otherCa }, 6, /not trusted/],
  ]) {
    const result = await run(args, env);
    t.is(result.code, code, result.stderr);
    t.regex(result.stderr, message);
  }
});

test.serial("a certificate must name the host that was dialled, on gRPC and on the data channel", async (t) => {
  const { cluster, security } = t.context;
  const address = cluster.stores[0].address.replace("127.0.0.1", "localhost");
  const misnamed = await cluster.addNameServer(security.flagsFor("elsewhere.example"));
  const peers = peersAs(t, { role: "admin" });
  for (const call of [
    () => peers.store(address).stats({}),
    () => all(peers.store(address).read({ path: "/secret.txt" })),
    () => peers.nameserver(misnamed.address).findLeader({}),
    () => all(peers.store(misnamed.address).read({ path: "/secret.txt" })),
  ])
    await t.throwsAsync(call, { ...DENIED, message: /does not name that host/ });
  await misnamed.stop();
});

test.serial("without the secret the znodes can be read, and none can be changed, removed or added", async (t) => {
  const { cluster, security } = t.context;
  await cluster.withOracle(async (session) => {
    for (const path of ["/minver", "/maxver", "/roster", "/leader"]) {
      const { data, version } = await session.get(path);
      await t.throwsAsync(session.set(path, data, version), DENIED, path);
      await t.throwsAsync(session.remove(path), DENIED, path);
    }
    await t.throwsAsync(session.create("/new", "", "persistent"), DENIED);
    for (const folder of ["/locks", "/standbys"])
      await t.throwsAsync(session.createSequential(folder, "x", ""), DENIED);
  });
  const flags = { ...cluster.nameserverFlags, listen: "127.0.0.1:0", secretFile: undefined };
  for (const env of [{}, { CAIRN_SECRET: "another cluster's secret" }]) {
    const { code, stderr } = await runCairn(["nameserver", ...toFlags(flags)], { env });
    t.is(code, 6);
    t.regex(stderr, /denies access.*give the cluster's secret/);
  }
  const rootless = { ...flags, zookeeper: t.context.zooKeeper.connectString };
  const refused = await runCairn(["nameserver", ...toFlags(rootless)], { env: { CAIRN_SECRET: security.secret } });
  t.regex(refused.stderr, /needs a chroot/);
});

test.serial("listening beyond loopback takes a secret or --insecure", async (t) => {
  const dir = await temporaryDirectory(t);
  // An address for documentation, which no machine has: a server that may listen there fails only when it binds.
  const flags = { listen: "192.0.2.1:7400", zookeeper: `${t.context.cluster.zookeeper}-other` };
  for (const [role, more, env, message] of [
    ["nameserver", {}, {}, /could read and delete everything/],
    ["filestore", { dir }, { CAIRN_INSECURE: "false" }, /could read and delete everything/],
    ["dev", { dir, zookeeper: undefined }, {}, /could read and delete everything/],
    ["nameserver", {}, { CAIRN_SECRET: "" }, /no secret in CAIRN_SECRET/],
    ["nameserver", { insecure: true }, {}, /not an address of this machine/],
    ["filestore", { dir }, { CAIRN_SECRET: t.context.security.secret }, /not an address of this machine/],
  ]) {
    const { code, stderr } = await runCairn([role, ...toFlags({ ...flags, ...more })], { env });
    t.is(code, 2, stderr);
    t.regex(stderr, message);
  }
});

test.serial("a dev cluster takes a secret too, and tells a client that expects TLS that it has none", async (t) => {
  const { security } = t.context;
  const { secretFile } = security.serverFlags;
  const dev = new ServerProcess("dev", { dir: await temporaryDirectory(t), listen: "127.0.0.1:0", secretFile });
  t.teardown(() => dev.kill());
  const { address: nameserver } = await dev.start();
  await t.throwsAsync(connect({ nameserver }), { ...DENIED, message: /needs a token/ });
  await t.throwsAsync(connect({ nameserver, ...security.options(TEAM) }), { ...DENIED, message: /does not use TLS/ });
  const cairn = await connect({ nameserver, token: security.keyring.issue(TEAM) });
  t.teardown(() => cairn.close());
  await cairn.create("/team/large", LARGE);
  t.is(digestOf(await cairn.readFile("/team/large")), digestOf(LARGE));
});

test.serial("the secret can be replaced, which ends the old tokens, and no log has seen either", async (t) => {
  const { cluster, security } = t.context;
  const servers = [cluster.nameservers[0], ...cluster.stores];
  const next = "the next secret of this cluster";
  const restartWith = async (secrets, which) => {
    await writeFile(security.serverFlags.secretFile, secrets.join("\n"));
    await Promise.all(which.map((server) => server.stop().then(() => server.start())));
  };
  await restartWith([security.secret, next], servers.slice(0, 1));
  await restartWith([next], servers);
  await t.throwsAsync(clientAs(t, { role: "admin" }), DENIED);
  const client = await cluster.connect({ token: new Keyring(next, "").issue({ role: "read-write" }) });
  await client.append("/secret.txt", "!");
  t.is(String(await client.readFile("/secret.txt")), "hidden!");

  const logs = cluster.servers.map(({ log }) => log).join("");
  t.regex(logs, /a store has registered/);
  for (const text of [security.secret, next, "cairn1.", ...security.keyring.passwordsFor("zookeeper")])
    t.false(logs.includes(text));
});
