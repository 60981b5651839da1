import { randomUUID } from "node:crypto";
import { mkdtemp, readdir, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { connect } from "cairnfs";
import { ChildProcessZooKeeper } from "#oracle/zookeeper/child-proxy.js";
import { GrpcTransport } from "#rpc/grpc-transport.js";
import { Peers } from "#rpc/peers.js";
import { freePort } from "./ports.js";
import { runCairn, ServerProcess } from "./processes.js";
import { eventually } from "./wait.js";
import { startZooKeeper } from "./zookeeper.js";

/** Quick, but with room for a busy machine. Collection runs only when a test asks for it. */
const SERVER_FLAGS = { heartbeat: "500ms", sessionTimeout: "2s", linkTimeout: "3s" };
const NAMESERVER_FLAGS = { startupWait: "10s", gcInterval: "1h", gcAge: "0s", repairDelay: "500ms" };

/** For tests in which no server dies unasked, so that a busy machine never passes for a failure. */
export const PATIENT_FLAGS = { heartbeat: "5s", sessionTimeout: "10s", linkTimeout: "10s" };

export const GATEWAY_KEYS = { accessKey: "CAIRNTEST", secretKey: "a/secret+for/tests" };

export async function temporaryDirectory(t) {
  const directory = await mkdtemp(join(tmpdir(), "cairn-test-"));
  t.teardown(() => rm(directory, { recursive: true, force: true, maxRetries: 3 }));
  return directory;
}

/** One ZooKeeper for a test file. Each cluster gets its own chroot in it. */
export function shareZooKeeper(test) {
  test.before(async (t) => {
    t.context.zooKeeper = await startZooKeeper();
  });
  test.after.always((t) => t.context.zooKeeper?.stop());
}

/** Separate processes on real ZooKeeper, all registered. The test fails if any exits unasked. */
export async function startCluster(t, { nameservers = 1, stores = 3, ...options } = {}) {
  const cluster = new Cluster(await temporaryDirectory(t), { zooKeeper: t.context.zooKeeper, ...options });
  t.teardown(async () => {
    await cluster.close();
    if (!t.passed)
      for (const server of cluster.servers) t.log(`${server.role} ${server.address}\n${server.log.slice(-3000)}`);
    const [crash] = cluster.servers.flatMap((server) => server.crashes);
    if (crash) throw new Error(`A server exited with ${crash.code ?? crash.signal}:\n${crash.log}`);
  });
  await cluster.start({ nameservers, stores });
  return cluster;
}

export class Cluster {
  nameservers = [];
  stores = [];
  gateways = [];
  #clients = [];
  #storesMade = 0;
  #transport;

  /**
   * With `security`, from `makeSecurity`, the servers use TLS and the secret, and this object acts as an admin. With
   * `command`, they start from another build.
   */
  constructor(directory, { zooKeeper, nameserverFlags = {}, storeFlags = {}, security, command }) {
    this.command = command;
    this.security = security;
    this.#transport = new GrpcTransport(3000, security?.credentials({ role: "admin" }));
    /** Raw gRPC clients: `peers.store(address)` and `peers.nameserver(address)`. */
    this.peers = new Peers(this.#transport);
    this.directory = directory;
    this.zooKeeper = zooKeeper;
    this.chroot = `/${randomUUID()}`;
    this.zookeeper = `${zooKeeper.connectString}${this.chroot}`;
    const common = { ...SERVER_FLAGS, ...security?.serverFlags, zookeeper: this.zookeeper };
    this.nameserverFlags = { ...common, ...NAMESERVER_FLAGS, ...nameserverFlags };
    this.storeFlags = { ...common, ...storeFlags };
  }

  get servers() {
    return [...this.nameservers, ...this.stores, ...this.gateways];
  }

  async start({ nameservers, stores }) {
    const times = (count, add) => Array.from({ length: count }, add);
    await Promise.all([...times(nameservers, () => this.addNameServer()), ...times(stores, () => this.addStore())]);
    if (nameservers > 0) await this.untilStoresUp(stores);
  }

  async addNameServer(flags = {}) {
    const server = new ServerProcess("nameserver", { ...this.nameserverFlags, ...flags }, this.command);
    this.nameservers.push(server);
    return server.start({ listen: flags.listen ?? `127.0.0.1:${await freePort()}` });
  }

  async addStore(flags = {}) {
    const dir = join(this.directory, `store-${++this.#storesMade}`);
    const server = new ServerProcess("filestore", { ...this.storeFlags, dir, ...flags }, this.command);
    this.stores.push(server);
    return server.start({ listen: flags.listen ?? `127.0.0.1:${await freePort()}` });
  }

  /** On a secured cluster it speaks HTTPS, and acts with the secret unless it is given a `tokenFile`. */
  async addGateway(flags = {}) {
    const listen = `127.0.0.1:${await freePort()}`;
    const common = { zookeeper: this.zookeeper, ...this.security?.serverFlags, ...GATEWAY_KEYS };
    const server = new ServerProcess("gateway", { ...common, listen, ...flags }, this.command);
    this.gateways.push(server);
    return server.start();
  }

  storeAt(address) {
    return this.stores.find((store) => store.address === address);
  }

  /** A library client, closed with the cluster. It knows the nameservers, unless it is given `zookeeper`. */
  async connect(options = {}, library = { connect }) {
    const nameserver = options.zookeeper ? undefined : this.nameservers.map(({ address }) => address).join(",");
    const client = await library.connect({
      nameserver,
      timeoutMs: 30_000,
      ...this.security?.options({ role: "admin" }),
      ...options,
    });
    this.#clients.push(client);
    return client;
  }

  /** Runs a client command against this cluster. */
  cli(args, { env, ...options } = {}) {
    return runCairn(args, {
      env: { CAIRN_ZOOKEEPER: this.zookeeper, ...this.security?.env({ role: "admin" }), ...env },
      ...options,
    });
  }

  /** The leader's StatusResponse. */
  status() {
    const running = this.nameservers.filter((server) => server.running);
    const ask = () =>
      Promise.any(running.map(({ address }) => this.peers.nameserver(address).status({}, { timeoutMs: 2000 })));
    return eventually(ask, { what: "a leader's status" });
  }

  async leader() {
    const { leader } = await this.status();
    return this.nameservers.find(({ address }) => address === leader);
  }

  /** Waits for a status that passes the check. */
  untilStatus(check, what = String(check)) {
    return eventually(async () => ((status) => check(status) && status)(await this.status()), { what });
  }

  untilStoresUp(count) {
    const up = ({ stores }) => stores.filter(({ state }) => state === "up").length;
    return this.untilStatus((status) => up(status) === count, `${count} stores to be up`);
  }

  /** Runs a round of collection, and resolves to its CollectResponse, which may name a blocker. */
  async tryCollect() {
    return this.peers.nameserver((await this.leader()).address).collect({});
  }

  /** Runs rounds until one succeeds. */
  collect() {
    return eventually(
      async () => {
        const result = await this.tryCollect();
        if (result.blocker) throw new Error(result.blocker);
        return result;
      },
      { what: "a round of collection" },
    );
  }

  /** What one store holds, as wire entries with `damaged` added. */
  async entriesOn(store) {
    const entries = [];
    for await (const page of this.peers.store(store.address).listFilesAndTombstones({}))
      entries.push(...page.entries.map(({ entry, damaged }) => ({ ...entry, damaged })));
    return entries;
  }

  /** A Map from each path to its copies on the running stores, each with its `store`. */
  async copies(stores = this.stores.filter((store) => store.running)) {
    const copies = new Map();
    for (const store of stores)
      for (const entry of await this.entriesOn(store))
        copies.set(entry.path, [...(copies.get(entry.path) ?? []), { ...entry, store }]);
    return copies;
  }

  /** Waits until the stores themselves show each path's newest entry, sound, on exactly this many of them. */
  untilReplicated(count = 3) {
    return eventually(
      async () => {
        const copies = await this.copies();
        for (const [path, held] of copies) {
          const newest = held.filter(
            ({ revision, damaged }) => !damaged && held.every((other) => other.revision <= revision),
          );
          if (newest.length !== count) throw new Error(`${JSON.stringify(path)} has ${newest.length} sound copies`);
        }
        return copies;
      },
      { what: `${count} copies of everything` },
    );
  }

  /** The full paths of a store's blob files. */
  async blobsOn(store) {
    const entries = await readdir(join(store.flags.dir, "blobs"), { recursive: true, withFileTypes: true });
    return entries.filter((entry) => entry.isFile()).map(({ parentPath, name }) => join(parentPath, name));
  }

  /** Runs `use` with a session of its own in the cluster's chroot. */
  async withOracle(use) {
    const session = await new ChildProcessZooKeeper({
      connectString: this.zookeeper,
      sessionTimeoutMs: 10_000,
      createChroot: true,
    }).connect();
    try {
      return await use(session);
    } finally {
      await session.close();
    }
  }

  znode(path) {
    return this.withOracle(async (session) => (await session.get(path))?.data);
  }

  async close() {
    await Promise.all(this.#clients.map((client) => client.close()));
    this.#transport.close();
    await Promise.all(this.servers.map((server) => server.kill()));
  }
}
