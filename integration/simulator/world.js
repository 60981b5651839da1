import { createHash } from "node:crypto";
import { clientFor } from "#client/client.js";
import { Suspects } from "#client/connection/context.js";
import { NameServerList } from "#client/connection/leader-finder.js";
import { deferred, scope } from "#core/async.js";
import { startFileStore } from "#filestore/filestore.js";
import { startNameServer } from "#nameserver/nameserver.js";
import { Lookout } from "#rpc/lookout.js";
import { Peers } from "#rpc/peers.js";
import { COPY_PATH } from "../history/workload.js";
import { seededRandom } from "../support/random.js";
import { SimulatedDisk } from "./disk.js";
import { Invariants } from "./invariants.js";
import { Network } from "./network.js";
import { HOSTS, planFor } from "./plan.js";
import { Process } from "./process.js";
import { Scheduler } from "./scheduler.js";
import { SimulatedZooKeeper } from "./zookeeper.js";

/** A script that says how many stores it wants gets these, unless it asks for others. */
const SCRIPT_DEFAULTS = { layout: undefined, zones: [], stuckAfterMs: undefined };

/** A cluster of the production nameserver, store and client, on a simulated clock, network, oracle and disks. */
export class World {
  /** Whether messages and disks misbehave. */
  stormy = false;
  /** Every disk that there has been, lost ones too. */
  disks = [];
  /** How far each machine's wall clock is off, by its name. */
  clockErrorsMs = new Map();
  #failure = deferred();

  constructor(seed, { log, logCalls = false, plan } = {}) {
    this.random = seededRandom(seed);
    this.plan = { ...planFor(this.random), ...(plan?.stores && SCRIPT_DEFAULTS), ...plan };
    this.log = log;
    this.logCalls = logCalls;
    this.paths = Array.from({ length: this.plan.paths }, (_, index) => `/p${index}`).concat(COPY_PATH);
    this.scheduler = new Scheduler();
    this.invariants = new Invariants(this);
    this.network = new Network(this);
    this.network.onAnswer = (...call) => this.invariants.observe(...call);
    this.zooKeeper = new SimulatedZooKeeper(this);
    const machines = (count, prefix) =>
      Array.from({ length: count }, (_, index) => ({ name: `${prefix}${index}`, address: `${prefix}${index}:1` }));
    this.nameservers = machines(this.plan.nameservers, "ns").map((machine, index) => ({
      ...machine,
      zone: HOSTS[index],
    }));
    this.stores = machines(this.plan.stores, "store").map((machine, index) => ({
      ...machine,
      disk: this.newDisk(),
      zone: this.plan.layout?.[index] ?? this.random.pick(this.plan.zones),
      capacityBytes: this.random.pick(this.plan.capacities),
    }));
  }

  get machines() {
    return [...this.nameservers, ...this.stores];
  }

  /** Its stores, and its nameserver if it has one. */
  machinesIn(zone) {
    return this.machines.filter((machine) => machine.zone === zone);
  }

  get roster() {
    return JSON.parse(this.zooKeeper.nodes["/roster"]?.data ?? "{}");
  }

  /** The nameserver that says that it leads, if any does. */
  get leader() {
    const leads = ({ server }) => server?.routes.find(({ method }) => method.name === "FindLeader").handle({}).leader;
    return this.nameservers.find((machine) => leads(machine) === machine.address);
  }

  /** Rejects at the first fault that is found. */
  get failed() {
    return this.#failure.promise;
  }

  fail(error) {
    this.#failure.reject(error);
  }

  trace(describe, kind) {
    if (this.log && (kind !== "calls" || this.logCalls))
      this.log(`${this.scheduler.nowMs.toFixed(1).padStart(8)} ${describe()}`);
  }

  mishap(kind, scale = 1) {
    return this.stormy && this.random.chance(scale * this.plan.mishaps[kind]);
  }

  /** Mostly a millisecond or two, and now and then long enough for much else to happen. */
  delay(kind) {
    return this.mishap(kind) ? this.random() ** 2 * 600 : 0.1 + 2 * this.random();
  }

  newDisk() {
    const disk = new SimulatedDisk(this, `disk${this.disks.length}`);
    this.disks.push(disk);
    return disk;
  }

  /** Starts the machine's server, unless it is running. */
  async boot(machine) {
    if (machine.process?.alive) return;
    const process = (machine.process = new Process(this, machine.name));
    const oracle = this.zooKeeper.oracleFor(process);
    let session;
    while (!(session = await oracle.connect().catch(() => {})));
    const { address, name, disk, zone, capacityBytes } = machine;
    const environment = {
      runtime: process.runtime,
      transport: this.network.transportOf(process),
      oracle,
      session,
      address,
    };
    const { plan } = this;
    machine.server = disk
      ? startFileStore(
          { ...environment, disk: disk.mount(process) },
          {
            ...plan,
            zone,
            capacityBytes,
            maxUploads: 64,
            uploadIdleMs: plan.uploadIdleMs ?? 5000,
            uploadResumeMs: 1.5 * plan.linkTimeoutMs,
            scrubIntervalMs: 4000,
            scrubBytesPerSecond: 1e7,
          },
        )
      : startNameServer(
          { ...environment, machine: name, onTakeover: (...takeover) => this.invariants.checkTakeover(...takeover) },
          { gcVersions: 1, ...plan, replicas: machine.replicas, defaultReplicas: plan.replicas },
        );
    void machine.server.failed.then((error) => this.fail(error));
    this.network.listen(address, process, machine.server.routes);
  }

  /** `how` is "kill", or "power" for a machine that goes silent and loses what it had not flushed. */
  crash(machine, how) {
    const { process, disk } = machine;
    if (!process.alive) return;
    process.alive = false;
    process.silent = how === "power";
    machine.server = undefined;
    if (how === "power") disk?.losePower();
    this.network.processDied(process);
  }

  connect(name, timeoutMs) {
    const process = new Process(this, name);
    const { runtime } = process;
    const finder = new NameServerList(this.nameservers.map(({ address }) => address).join(","));
    const { signal } = scope();
    const peers = new Peers(new Lookout(this.network.transportOf(process), runtime.clock, finder, signal));
    const context = {
      runtime,
      peers,
      finder,
      suspects: new Suspects(runtime.clock),
      timeoutMs,
      signal,
    };
    return { name, process, context, cairn: clientFor(context, async () => {}) };
  }

  /** Runs a test's script, and closes the world. It rejects at the first fault, or if the script takes too long. */
  runScript(script, patienceMs) {
    this.scheduler.after(patienceMs, () => this.fail(new Error("The script is stuck.")));
    return this.scheduler.run(Promise.race([this.failed, script()])).finally(() => this.close());
  }

  /** The same for two runs only if the same things happened at the same times. */
  fingerprint(history) {
    const calls = JSON.stringify(history.calls, (_, value) => (typeof value === "bigint" ? String(value) : value));
    return createHash("sha256")
      .update(`${this.scheduler.events} ${this.scheduler.nowMs} ${this.random()} ${calls}`)
      .digest("hex")
      .slice(0, 16);
  }

  close() {
    for (const { database } of this.disks) database.close();
  }
}
