// Named tokens and keys, links, the audit log and SIGHUP, on one secured cluster.
import { randomBytes, X509Certificate } from "node:crypto";
import { once } from "node:events";
import { copyFile, mkdtemp, readdir, readFile, rename, rm, stat, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { connect as connectSecurely } from "node:tls";
import test from "ava";
import { Keyring } from "#core/keyring.js";
import { GrpcTransport } from "#rpc/grpc-transport.js";
import { Peers } from "#rpc/peers.js";
import { Cluster, PATIENT_FLAGS } from "../support/cluster.js";
import { bytesFor, MiB, toArray } from "../support/data.js";
import { httpGet } from "../support/http.js";
import { startLoad } from "../support/load.js";
import { freePort } from "../support/ports.js";
import { runProgram } from "../support/programs.js";
import { assertRefused } from "../support/refusal.js";
import { outcome, s3At } from "../support/s3.js";
import { makeSecurity } from "../support/security.js";
import { eventually } from "../support/wait.js";
import { startZooKeeper } from "../support/zookeeper.js";

const BIG = bytesFor("big", 40 * MiB);
const FILE_KEY = { accessKey: "FROMFILE", secretKey: "a-secret-from-the-file" };
/** From the earlier tests, for the later ones. */
const tokens = {};

test.before(async ({ context }) => {
  const directory = (context.directory = await mkdtemp(join(tmpdir(), "cairn-test-")));
  const [zooKeeper, security] = await Promise.all([startZooKeeper(), makeSecurity(directory)]);
  const [auditLog, keysFile] = ["audit.log", "keys"].map((name) => join(directory, name));
  await writeFile(keysFile, `${FILE_KEY.accessKey} ${FILE_KEY.secretKey} role=read-write\n`);
  const flags = { ...PATIENT_FLAGS, auditLog };
  const cluster = new Cluster(directory, { zooKeeper, security, nameserverFlags: flags, storeFlags: flags });
  Object.assign(context, { zooKeeper, security, cluster, auditLog, keysFile });
  const http = async () => ({ http: `127.0.0.1:${await freePort()}` });
  await Promise.all([
    cluster.addNameServer(await http()),
    cluster.addNameServer(await http()),
    cluster.addStore(await http()),
    cluster.addStore(),
    cluster.addStore(),
  ]);
  context.gateway = await cluster.addGateway({ accessKey: undefined, secretKey: undefined, keysFile, auditLog });
  context.cairn = await cluster.connect();
  await cluster.untilStoresUp(3);
  await context.cairn.create("/bucket/big", BIG);
  await context.cairn.create("/bucket/small", "small");
});

test.after.always(async ({ context: { cluster, zooKeeper, directory } }) => {
  await cluster?.close();
  await zooKeeper?.stop();
  await rm(directory, { recursive: true, force: true });
  const [crash] = cluster.servers.flatMap((server) => server.crashes);
  if (crash) throw new Error(`A server exited with ${crash.code ?? crash.signal}:\n${crash.log}`);
});

function admin({ context: { cluster, security } }, ...args) {
  const nameserver = cluster.nameservers.map(({ address }) => address).join();
  return cluster.cli(["admin", ...args, "--nameserver", nameserver, "--secret-file", security.serverFlags.secretFile]);
}

async function create(t, kind, name, ...flags) {
  const made = await admin(t, kind, "create", name, "--json", ...flags);
  t.is(made.code, 0, made.stderr);
  return made.json[0];
}

function peersWith(t, token) {
  const transport = new GrpcTransport(undefined, { ...t.context.security.credentials(), token });
  t.teardown(() => transport.close());
  return new Peers(transport);
}

function s3With(t, keys) {
  const s3 = s3At(t.context.gateway.address, { keys, ca: t.context.security.ca, maxAttempts: 1 });
  t.teardown(() => s3.destroy());
  return s3;
}

const failureOf = (call) =>
  call.then(
    () => undefined,
    (error) => error,
  );

function untilRefused(call, pattern) {
  return eventually(async () => pattern.test((await failureOf(call()))?.message ?? ""), {
    what: `${pattern} from ${call}`,
  });
}

async function audited({ context }, wanted) {
  const lines = (await readFile(context.auditLog, "utf8"))
    .trimEnd()
    .split("\n")
    .map((line) => JSON.parse(line));
  return lines.filter((line) => Object.entries(wanted).every(([name, value]) => line[name] === value));
}

/** Resolves to what each server has logged by the end of its reload. */
function reload(servers) {
  return Promise.all(
    servers.map(async (server) => {
      server.log = "";
      process.kill(server.pid, "SIGHUP");
      return eventually(() => server.log.includes('"msg":"reloaded"') && server.log);
    }),
  );
}

test.serial("a revoked token ends on every server, with its downloads and its links", async (t) => {
  const { cluster, security } = t.context;
  const { token, id } = await create(t, "token", "laptop", "--role", "read-write");
  tokens.revoked = token;
  const cairn = await cluster.connect({ token });
  await cairn.create('/line\nbreak"', "text");
  await cairn.delete('/line\nbreak"');
  const { url } = await cairn.share("/bucket/small");
  t.like(await httpGet(url, { ca: security.ca }), { status: 200, body: "small" });
  const peers = peersWith(t, token);
  const download = peers.store(cluster.stores[0].address).read({ path: "/bucket/big" })[Symbol.asyncIterator]();
  await download.next();
  assertRefused(t, await admin(t, "token", "create", "laptop"), 5, /named "laptop" already/);

  t.regex((await admin(t, "token", "revoke", "laptop")).stdout, /within 3 s/);
  const revoked = /The token "laptop" was revoked at/;
  await Promise.all([
    ...cluster.stores.map(({ address }) =>
      untilRefused(() => peers.store(address).fetch({ path: "/bucket/small" }), revoked),
    ),
    ...cluster.nameservers.map(({ address }) =>
      untilRefused(() => peers.nameserver(address).doRead({ path: "/bucket/small", stale: true }), revoked),
    ),
  ]);
  await t.throwsAsync(toArray({ [Symbol.asyncIterator]: () => download }), { code: "denied", message: revoked });
  t.like(await httpGet(url, { ca: security.ca }), { status: 403 });
  t.like(await httpGet(`https://${cluster.stores[0].flags.http}/metrics`, { ca: security.ca, token }), { status: 401 });

  const own = { credential: "laptop", id, from: "127.0.0.1" };
  t.deepEqual(
    (await audited(t, { ...own, refused: undefined })).map(({ server, action, path }) => [server, action, path]),
    [
      ["filestore", "write", '/line\nbreak"'],
      ["nameserver", "delete", '/line\nbreak"'],
      ["nameserver", "share", "/bucket/small"],
    ],
  );
  t.regex((await audited(t, { ...own, action: "Fetch", path: "/bucket/small" }))[0].refused, revoked);
  t.is((await audited(t, { action: "revoke-token", name: "laptop" })).length, 1);

  tokens.valid = (await create(t, "token", "laptop", "--role", "read-write")).token;
  t.deepEqual(
    (await admin(t, "token", "list", "--all", "--json")).json.map(({ state }) => state),
    ["revoked", "valid"],
  );
  assertRefused(t, await admin(t, "token", "--prefix", "/a", "create", "wide"), 2, /--prefix goes after "create"/);
});

test.serial("only an admin sees or changes the list, and a token for metrics sees no file", async (t) => {
  const { cluster, security } = t.context;
  const { valid } = tokens;
  const [leader, store] = [(await cluster.leader()).address, cluster.stores[0]];
  const { path } = (await cluster.entriesOn(store)).find((entry) => entry.path.startsWith("!"));
  const peers = peersWith(t, valid);
  const { term, version } = await peers.nameserver(leader).doCreate({ path: "/any" });
  for (const call of [
    () => toArray(peers.nameserver(leader).listCredentials({})),
    () => peers.nameserver(leader).getCredential({ id: path.slice(1) }),
    () => peers.nameserver(leader).addCredential({}),
    () => peers.nameserver(leader).revokeCredential({ kind: 1, name: "laptop" }),
    () => peers.nameserver(leader).doRead({ path }),
    () => peers.store(store.address).fetch({ path }),
    () => peers.store(store.address).put({ term, entry: { path, revision: version, version } }),
  ])
    await t.throwsAsync(call, { code: "denied" }, String(call));
  t.deepEqual(
    (await toArray((await cluster.connect({ token: valid })).list())).map((file) => file.path),
    ["/bucket/big", "/bucket/small"],
  );

  const { token } = await create(t, "token", "prometheus", "--role", "metrics");
  tokens.metrics = token;
  const get = (server, route) => httpGet(`https://${server.flags.http}${route}`, { ca: security.ca, token });
  t.regex((await get(store, "/metrics")).body, /^cairn_ready 1$/m);
  for (const route of ["/page/status", "/page/list?folder=/"])
    t.is((await get(cluster.nameservers[0], route)).status, 403);
  await t.throwsAsync(peersWith(t, token).store(store.address).fetch({ path: "/bucket/small" }), { code: "denied" });
  await t.throwsAsync(toArray(peersWith(t, token).nameserver(leader).list({})), { code: "denied" });
});

test.serial("a link gives one file until it expires, and is no token", async (t) => {
  const { cluster, cairn, security } = t.context;
  const { ca, keyring } = security;
  const { stdout } = await cluster.cli(["share", "/bucket/small", "--expires", "1h"]);
  const url = new URL(stdout);
  t.like((await httpGet(url.href, { ca })).headers, {
    "content-disposition": `attachment; filename="small"; filename*=UTF-8''small`,
  });
  const link = url.searchParams.get("link");
  await t.throwsAsync(cluster.connect({ token: link }), { code: "denied" });
  const [purpose, , signature] = link.split(".");
  const claims = Buffer.from(JSON.stringify({ path: "/bucket/big", expiresMs: 1e15 })).toString("base64url");
  for (const [other, refusal] of [
    [`${purpose}.${claims}.${signature}`, /not whole/],
    [keyring.issue({ role: "admin" }), /not whole/],
    [keyring.issueLink({ path: "/bucket/small", expiresMs: Date.now() }), /expired/],
  ]) {
    const { status, body } = await httpGet(`${url.origin}${url.pathname}?link=${other}`, { ca });
    t.true(status === 403 && refusal.test(body), body);
  }
  const expiresMs = Date.now() + 600_000;
  const confined = await cluster.connect(security.options({ role: "read-only", prefix: "/bucket/", expiresMs }));
  t.is((await confined.share("/bucket/small")).expires.getTime(), expiresMs);
  await t.throwsAsync(confined.share("/other"), { code: "denied" });
  await t.throwsAsync(cairn.share("/missing"), { code: "not_found" });
  await t.throwsAsync(cairn.share("/bucket/small", { expires: new Date(8e15) }), { message: /at most 10 years/ });
});

test.serial("pipelined downloads that are abandoned leave no connection behind", async (t) => {
  const { cluster, cairn, security } = t.context;
  const { port, pathname, search } = new URL((await cairn.share("/bucket/big")).url);
  const { pid } = cluster.nameservers.find(({ flags }) => flags.http.endsWith(`:${port}`));
  const descriptors = async () => (await readdir(`/proc/${pid}/fd`)).length;
  const before = await descriptors();
  const socket = connectSecurely({ host: "127.0.0.1", port, ca: security.ca });
  socket.write(`GET ${pathname}${search} HTTP/1.1\r\nHost: a\r\n\r\n`.repeat(20));
  t.regex(String(await once(socket, "data")), /^HTTP\/1.1 200/);
  socket.destroy();
  await eventually(async () => (await descriptors()) < before + 10);
});

test.serial("a named S3 key is stored nowhere, and its revocation cuts a download", async (t) => {
  const { cluster, directory } = t.context;
  const keys = await create(t, "key", "backup", "--role", "read-write", "--prefix", "/bucket/own");
  const s3 = s3With(t, keys);
  const Bucket = "bucket";
  await s3.putObject({ Bucket, Key: "own/big", Body: BIG });
  t.is(await outcome(s3.getObject({ Bucket, Key: "small" })), "403 AccessDenied");
  await s3.deleteObjects({ Bucket, Delete: { Objects: [{ Key: "own/none" }, { Key: "small" }] } });
  for (const { flags } of cluster.stores)
    for (const name of (await readdir(flags.dir)).filter((file) => file.startsWith("index.db")))
      t.false((await readFile(join(flags.dir, name))).includes(keys.secretKey));
  t.false((await readFile(join(directory, "audit.log"))).includes(keys.secretKey));

  const { Body } = await s3.getObject({ Bucket, Key: "own/big" });
  t.like(await admin(t, "key", "revoke", keys.accessKey), { code: 0 });
  await eventually(async () => (await audited(t, { action: "GetObject", path: "/bucket/own/big" })).length > 0);
  await t.throwsAsync(Body.transformToByteArray());
  await untilRefused(() => s3.listBuckets({}), /The access key "backup" was revoked at/);
  t.deepEqual(
    (await audited(t, { credential: "backup" }))
      .slice(0, 5)
      .map(({ action, path, refused }) => `${action} ${path} ${refused ? "refused" : "let"}`),
    [
      "PutObject /bucket/own/big let",
      "GetObject /bucket/small refused",
      "DeleteObjects /bucket/ let",
      "DeleteObjects /bucket/own/none let",
      "DeleteObjects /bucket/small refused",
    ],
  );
});

test.serial(
  "a key's expiry cuts its download, a bucket's changes are audited, and the stores' files are private",
  async (t) => {
    const { cluster } = t.context;
    const s3 = s3With(t, await create(t, "key", "brief", "--role", "read-write", "--expires", "8s"));
    const { Body } = await s3.getObject({ Bucket: "bucket", Key: "own/big" });
    const [{ refused }] = await eventually(async () =>
      ((lines) => lines.length > 0 && lines)(await audited(t, { credential: "brief", action: "GetObject" })),
    );
    t.regex(refused, /expired/);
    await t.throwsAsync(Body.transformToByteArray());
    const leader = peersWith(t, tokens.valid).nameserver((await cluster.leader()).address);
    await toArray(
      leader.setBucket({ path: "/bucket/", change: { case: "document", value: { name: "tagging" } } }),
    ).catch(() => {});
    await leader.changeVersion({ path: "/bucket/small", revision: 1n }).catch(() => {});
    t.like(await audited(t, { action: "set-bucket" }), [{ path: "/bucket/", document: "tagging" }]);
    t.like(await audited(t, { action: "delete-version" }), [{ path: "/bucket/small", revision: "1" }]);
    for (const { flags } of cluster.stores) t.is((await stat(join(flags.dir, "index.db"))).mode & 0o077, 0);
  },
);

test.serial(
  "revocations outlast a failover and the loss of ZooKeeper, and nothing named is believed meanwhile",
  async (t) => {
    const { cluster, zooKeeper, security } = t.context;
    const { revoked, valid, metrics } = tokens;
    const [store] = cluster.stores;
    const fetchWith = (token) => peersWith(t, token).store(store.address).fetch({ path: "/bucket/small" });
    await (await cluster.leader()).stop();
    await untilRefused(() => fetchWith(revoked), /was revoked/);
    await eventually(() => fetchWith(valid));

    await Promise.all(cluster.nameservers.map((server) => server.kill()));
    await untilRefused(() => fetchWith(valid), /Cannot tell whether the credential is revoked/);
    await t.notThrowsAsync(fetchWith(security.keyring.issue({ role: "read-only" })));
    t.is((await httpGet(`https://${store.flags.http}/metrics`, { ca: security.ca, token: metrics })).status, 200);

    await Promise.all([zooKeeper.kill(), ...[...cluster.stores, ...cluster.gateways].map((server) => server.kill())]);
    await zooKeeper.wipe();
    await zooKeeper.start();
    await Promise.all(cluster.servers.map((server) => server.start()));
    const secret = ["--secret-file", security.serverFlags.secretFile];
    t.like(await cluster.cli(["admin", "recover", ...secret, ...cluster.stores.map(({ address }) => address)]), {
      code: 0,
    });
    await eventually(() => fetchWith(valid));
    await t.throwsAsync(fetchWith(revoked), { code: "denied", message: /was revoked/ });
  },
);

test.serial("SIGHUP reloads the certificate, the keys and the audit log, and a bad file changes nothing", async (t) => {
  const { cluster, gateway, security, directory, keysFile, auditLog } = t.context;
  const { tlsCert, secretFile } = security.serverFlags;
  const [store] = cluster.stores;
  async function serialsServed() {
    const serialAt = async (address) => {
      const socket = connectSecurely({ host: "127.0.0.1", port: address.split(":")[1], ca: security.ca });
      await once(socket, "secureConnect");
      return [socket.getPeerX509Certificate().serialNumber, socket.destroy()][0];
    };
    return [...new Set(await Promise.all([store.address, store.flags.http, gateway.address].map(serialAt)))];
  }
  const before = await serialsServed();
  await copyFile(secretFile, `${secretFile}.good`);
  await Promise.all([
    writeFile(tlsCert, "nonsense"),
    writeFile(keysFile, "NEW\n"),
    writeFile(secretFile, "another-secret-altogether"),
  ]);
  const [ofStore, ofGateway] = await reload([store, gateway]);
  t.regex(
    ofStore,
    /none of the secrets in use.*could not reload the secret[^]*holds no certificate.*could not reload the certificate/,
  );
  t.regex(ofGateway, /Line 1 of .*could not reload the keys file/);
  t.deepEqual(await serialsServed(), before);
  t.is(await outcome(s3With(t, FILE_KEY).getObject({ Bucket: "bucket", Key: "small" })), "ok");

  await runProgram("deploy/make-certificates.sh", [directory, "127.0.0.1"]);
  await Promise.all([
    rename(`${secretFile}.good`, secretFile),
    writeFile(keysFile, "NEW a-new-secret\n"),
    rename(auditLog, `${auditLog}.1`),
  ]);
  for (const log of await reload([store, gateway])) t.notRegex(log, /could not/);
  t.deepEqual(await serialsServed(), [new X509Certificate(await readFile(tlsCert)).serialNumber]);
  t.is(await outcome(s3With(t, FILE_KEY).listBuckets({})), "403 InvalidAccessKeyId");
  t.is(await outcome(s3With(t, { accessKey: "NEW", secretKey: "a-new-secret" }).listBuckets({})), "ok");
  t.is((await audited(t, { server: "gateway" })).length, 1);

  const renewed = await serialsServed();
  const { tlsKey, tlsCa } = security.serverFlags;
  const good = await Promise.all([tlsCert, tlsKey, tlsCa].map(async (file) => [file, await readFile(file)]));
  await runProgram("deploy/make-certificates.sh", [directory, "other"]);
  await Promise.all([copyFile(join(directory, "other.pem"), tlsCert), copyFile(join(directory, "other.key"), tlsKey)]);
  await Promise.all([writeFile(tlsCa, security.ca.slice(0, 100)), writeFile(keysFile, "# NEW a-new-secret\n")]);
  t.regex((await reload([store, gateway]))[0], /is not whole certificates[^]*may be another machine's/);
  t.deepEqual(await serialsServed(), renewed);
  t.is(
    await outcome(s3With(t, { accessKey: "NEW", secretKey: "a-new-secret" }).listBuckets({})),
    "403 InvalidAccessKeyId",
  );
  await Promise.all(good.map(([file, bytes]) => writeFile(file, bytes)));
});

test.serial("the secret is replaced by SIGHUP alone, with no call failing", async (t) => {
  const { cluster, security } = t.context;
  const { valid } = tokens;
  const [old, fresh] = [security.secret, randomBytes(32).toString("hex")];
  const change = (...secrets) =>
    writeFile(security.serverFlags.secretFile, secrets.join("\n")).then(() => reload(cluster.servers));
  const oldKey = await create(t, "key", "old");
  await change(old, fresh);
  const cairn = await cluster.connect({ token: new Keyring(fresh, "the test").issue({ role: "admin" }) });
  const load = startLoad(t, [cairn]);
  const leader = await cluster.leader();
  await change(fresh, old);
  await load.goOn();
  const { url } = await (await cluster.connect()).share("/bucket/small");
  const newKey = await create(t, "key", "new");
  t.is(await outcome(s3With(t, oldKey).listBuckets({})), "ok");
  await change(fresh);
  await load.goOn();

  t.is(await outcome(s3With(t, newKey).getObject({ Bucket: "bucket", Key: "small" })), "ok");
  await t.throwsAsync(s3With(t, oldKey).listBuckets({}), { message: /"old" is from another secret/ });
  await t.throwsAsync(cluster.connect({ token: valid }), { code: "denied", message: /from another secret/ });
  t.like(await httpGet(url, { ca: security.ca }), { status: 403 });
  await load.finish();
  // It now has only the new secret to show to ZooKeeper.
  const standby = cluster.nameservers.find((server) => server !== leader);
  await standby.stop();
  await standby.start();
  await leader.stop();
  await t.notThrowsAsync(cairn.create("/after", "text"));
});
