// One cluster with TLS and a secret, watched by a real Prometheus, and then taken apart.
import { execFileSync } from "node:child_process";
import { readFile } from "node:fs/promises";
import { join } from "node:path";
import test from "ava";
import { Health, HealthCheckResponse_ServingStatus as Status } from "#proto/gen/grpc/health/v1/health_pb.js";
import { GrpcTransport } from "#rpc/grpc-transport.js";
import { clientOf } from "#rpc/service.js";
import { pathOf } from "#rpc/transport.js";
import { projectRoot } from "../../scripts/commands.js";
import { Cluster, shareZooKeeper, temporaryDirectory } from "../support/cluster.js";
import { bytesFor, MiB } from "../support/data.js";
import { httpGet, httpUrlOf } from "../support/http.js";
import { runCairn, ServerProcess } from "../support/processes.js";
import { runProgram } from "../support/programs.js";
import { parseMetrics, startPrometheus } from "../support/prometheus.js";
import { assertRefused } from "../support/refusal.js";
import { makeSecurity } from "../support/security.js";
import { eventually } from "../support/wait.js";

const SMALL = bytesFor("small", 1000);
const LARGE = bytesFor("large", 9 * MiB);
const source = (path) => readFile(join(projectRoot, path), "utf8");

shareZooKeeper(test);

test.serial.before(async ({ context }) => {
  const teardowns = (context.teardowns = []);
  const directory = await temporaryDirectory({ teardown: (step) => teardowns.push(step) });
  const security = await makeSecurity(join(directory, "pki"));
  const { ca, keyring } = security;
  const flags = { http: "127.0.0.1:0" };
  const cluster = new Cluster(directory, {
    zooKeeper: context.zooKeeper,
    security,
    // Repair would add its own copy to the counts of a write that is slow to reach its last store.
    nameserverFlags: { ...flags, repairDelay: "1h" },
    storeFlags: flags,
  });
  teardowns.push(() => cluster.close());
  await cluster.start({ nameservers: 2, stores: 3 });

  const token = keyring.issue({ role: "read-only" });
  const targets = await Promise.all(cluster.servers.map(async (server) => new URL(await httpUrlOf(server)).host));
  const prometheus = await startPrometheus(join(directory, "prometheus"), { ca, token, targets });
  const tokenless = new GrpcTransport(3000, security.credentials());
  teardowns.push(prometheus.stop, () => tokenless.close());

  const get = async (server, path, options) => httpGet(`${await httpUrlOf(server)}${path}`, { ca, ...options });
  const leader = await cluster.leader();
  Object.assign(context, {
    cluster,
    keyring,
    prometheus,
    leader,
    standby: cluster.nameservers.find((server) => server !== leader),
    get,
    scrape: async (server) => parseMetrics((await get(server, "/metrics", { token })).body),
    healthOf: ({ address }) => clientOf(tokenless, Health, address),
    untilReadyz: (server, pattern) =>
      eventually(async () => ((reply) => pattern.test(`${reply.status} ${reply.body}`))(await get(server, "/readyz")), {
        what: `/readyz to match ${pattern}`,
      }),
  });
});

test.after.always(async ({ context }) => {
  for (const step of context.teardowns.reverse()) await step();
});

test.serial("health is open to all, and metrics only to a valid token for the whole cluster", async (t) => {
  const { cluster, keyring, get, healthOf, untilReadyz, leader } = t.context;
  for (const server of cluster.servers) {
    await untilReadyz(server, /^200 ok/);
    t.like(await get(server, "/healthz"), { status: 200 });
    t.like(await healthOf(server).check({}), { status: Status.SERVING });
    t.like(await get(server, "/metrics"), { status: 401, headers: { "www-authenticate": "Bearer" } });
  }
  const statusFor = async (token) => (await get(leader, "/metrics", { token })).status;
  t.is(await statusFor(keyring.issue({ role: "admin" }).replace(".", ".e")), 401);
  t.is(await statusFor(keyring.issue({ role: "admin", expiresMs: Date.now() - 1 })), 401);
  t.is(await statusFor(keyring.issue({ role: "read-write", prefix: "/team/" })), 403);
  t.like(await get(leader, "/nothing"), { status: 404 });
  t.like(await get(leader, "/healthz", { method: "POST" }), { status: 405 });

  t.is(pathOf(Health.method.check), "/grpc.health.v1.Health/Check");
  t.like(await healthOf(leader).check({ service: "cairn.v1.NameServer" }), { status: Status.SERVING });
  await t.throwsAsync(healthOf(leader).check({ service: "cairn.v1.FileStore" }), { code: "not_found" });
});

test.serial("calls, failures and bytes are counted exactly, whichever way they travel", async (t) => {
  const { cluster, keyring, scrape, leader, standby } = t.context;
  const cairn = await cluster.connect({ nameserver: leader.address });
  for (const [path, bytes] of Object.entries({ "/private-small": SMALL, "/private-large": LARGE })) {
    await cairn.create(path, bytes);
    await cairn.readFile(path);
  }
  await t.throwsAsync(cairn.stat("/private-missing"), { code: "not_found" });
  const reader = await cluster.connect({ nameserver: leader.address, token: keyring.issue({ role: "read-only" }) });
  await t.throwsAsync(reader.create("/private-refused", ""), { code: "denied" });
  await t.throwsAsync(cluster.peers.nameserver(standby.address).doRead({ path: "/a" }), {
    message: /The leader is at/,
  });
  await cluster.untilReplicated();

  const stores = await eventually(async () => {
    const all = await Promise.all(cluster.stores.map(scrape));
    return all.every((store) => store.value("cairn_calls_in_flight", { method: "Upload" }) === 0) && all;
  });
  const total = (...sample) => stores.reduce((sum, store) => sum + (store.value(...sample) ?? 0), 0);
  const sizeBytes = SMALL.length + LARGE.length;
  t.is(total("cairn_store_written_bytes_total"), 3 * sizeBytes);
  t.is(total("cairn_store_read_bytes_total"), sizeBytes);
  t.is(total("cairn_store_files"), 6);
  t.true(total("cairn_store_used_bytes") >= 3 * sizeBytes);
  t.is(total("cairn_store_live_bytes"), total("cairn_store_used_bytes"));
  t.is(total("cairn_calls_total", { service: "FileStore", method: "Put", code: "ok" }), 3);
  t.is(total("cairn_calls_total", { method: "Upload" }), 3);
  t.is(total("cairn_call_duration_seconds_bucket", { method: "Upload", le: "60" }), 3);
  t.is(total("cairn_call_duration_seconds_bucket", { method: "Upload", le: "0.001" }), 0);
  t.is(total("cairn_calls_in_flight", { method: "Follow" }), 3);

  await cluster.collect();
  const [leading, standing] = await Promise.all([leader, standby].map(scrape));
  t.is(leading.value("cairn_calls_total", { method: "DoRead", code: "not_found" }), 1);
  t.is(leading.value("cairn_calls_total", { method: "DoCreate", code: "denied" }), 1);
  t.is(standing.value("cairn_calls_total", { method: "DoRead", code: "not_leader" }), 1);
  const names = ["leader", "files", "under_replicated_files", "collection_rounds_total", "collection_due"];
  t.deepEqual(
    names.map((name) => leading.value(`cairn_${name}`)),
    [1, 2, 0, 1, 0],
  );
  t.is(leading.value("cairn_stores", { state: "up" }), 3);
  t.deepEqual([standing.value("cairn_leader"), standing.value("cairn_files")], [0, undefined]);
  for (const { text } of [leading, standing, ...stores]) t.notRegex(text, /private/);
});

test.serial(
  "promtool accepts the metrics, the configuration and the rules, and each alert fires when it should",
  async (t) => {
    const { cluster, prometheus, scrape, leader } = t.context;
    for (const server of [leader, cluster.stores[0]])
      execFileSync("promtool", ["check", "metrics"], { input: (await scrape(server)).text, stdio: "pipe" });
    t.regex((await runProgram("promtool", ["check", "config", prometheus.config])).stdout, /\d+ rules found/);
    const cases = "deploy/prometheus/cairn-alerts.test.yml";
    t.regex((await runProgram("promtool", ["test", "rules", cases])).stdout, /SUCCESS/);

    const alertsIn = async (path) => new Set((await source(path)).match(/\bCairn[A-Z]\w+/g).sort());
    for (const path of [cases, "docs/monitoring.md"])
      t.deepEqual(await alertsIn(path), await alertsIn("deploy/prometheus/cairn-alerts.yml"), path);
  },
);

test.serial(
  "Prometheus scrapes every server, and has all that the rules, the dashboard and the manual name",
  async (t) => {
    const { cluster, prometheus, scrape } = t.context;
    await eventually(async () => (await prometheus.query("count_over_time(cairn_ready[1m]) > 1")).length === 5);

    const { panels, templating } = JSON.parse(await source("deploy/grafana/cairn.json"));
    const queries = panels.flatMap(({ targets }) => targets.map(({ expr }) => expr));
    for (const query of queries) {
      const filled = query.replaceAll("$job", "cairn").replaceAll("$__rate_interval", "1m");
      await eventually(async () => (await prometheus.query(filled)).length > 0, { what: `an answer to ${filled}` });
    }

    const [{ rules }] = (await prometheus.api("rules")).groups;
    t.deepEqual(
      rules.filter(({ health, state }) => health !== "ok" || state === "firing"),
      [],
    );
    const scraped = await prometheus.api("label/__name__/values");
    const used = JSON.stringify([queries, templating, rules.map(({ query }) => query)]).match(
      /\b(cairn|process|nodejs)_\w+/g,
    );
    t.deepEqual(
      used.filter((name) => !scraped.includes(name)),
      [],
    );

    const served = (await Promise.all(cluster.servers.map(scrape))).flatMap(({ families }) => families);
    const documented = (await source("docs/monitoring.md")).match(/\bcairn_\w+/g);
    t.deepEqual(new Set(documented.sort()), new Set(served.filter((name) => name.startsWith("cairn_")).sort()));
  },
);

test.serial("readiness and the leader's metrics follow the loss and return of stores and of the leader", async (t) => {
  const { cluster, scrape, healthOf, untilReadyz, leader, standby } = t.context;
  const untilMetrics = (server, expected) =>
    eventually(async () => {
      const metrics = await scrape(server);
      for (const [name, value] of Object.entries(expected))
        if (metrics.value(`cairn_${name}`) !== value) throw new Error(`${name} is ${metrics.value(`cairn_${name}`)}`);
      return true;
    });
  const watch = healthOf(standby).watch({})[Symbol.asyncIterator]();
  const nextStatus = async () => (await watch.next()).value.status;
  t.is(await nextStatus(), Status.SERVING);

  const [first, ...others] = cluster.stores;
  await Promise.all(others.map((store) => store.kill()));
  t.is(await nextStatus(), Status.NOT_SERVING);
  await untilReadyz(standby, /^503 .*does not mirror enough/);
  await untilReadyz(leader, /^503 Too few stores/);
  await untilMetrics(leader, { ready: 0, under_replicated_files: 2, repair_backlog_copies: 4, unavailable_files: 0 });
  await first.kill();
  await untilMetrics(leader, { unavailable_files: 2, repair_backlog_copies: 6, collection_blocked: 1 });

  await Promise.all(cluster.stores.map((store) => store.start()));
  t.is(await nextStatus(), Status.SERVING);
  await watch.return();
  await untilMetrics(leader, { ready: 1, under_replicated_files: 0, unavailable_files: 0 });

  t.like(await leader.stop(), { code: 0 });
  await untilMetrics(standby, { leader: 1, ready: 1, files: 2 });
  await untilReadyz(first, /^200/);
  await standby.stop();
  await untilReadyz(first, /^503 The store is not registered/);
  t.like(await t.context.get(first, "/healthz"), { status: 200 });
});

test.serial("without a secret the port is for loopback alone, and dev finds one of its own", async (t) => {
  const dir = await temporaryDirectory(t);
  const dev = new ServerProcess("dev", { dir: join(dir, "dev"), listen: "127.0.0.1:0", stores: 2 });
  t.teardown(() => dev.kill());
  const url = await httpUrlOf(await dev.start());
  const { samples } = parseMetrics((await httpGet(`${url}/metrics`)).body);
  t.is(samples.filter(({ name }) => name === "cairn_store_files").length, 2);
  const hosts = {
    "localhost:1": 200,
    "[::1]": 200,
    "rebound.example": 403,
    "127.0.0.1.rebound.example:80": 403,
    "a b": 403,
  };
  for (const [host, status] of Object.entries(hosts))
    t.like(await httpGet(`${url}/metrics`, { headers: { host } }), { status }, host);

  const another = (http) => runCairn(["dev", "--dir", join(dir, "other"), "--listen", "127.0.0.1:0", "--http", http]);
  assertRefused(t, await another("0.0.0.0:0"), 2, /--secret-file.*--insecure/);
  assertRefused(t, await another(new URL(url).host), 2, /port is in use/);
});
