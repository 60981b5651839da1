import { collectNow, drainStore } from "#client/admin/admin.js";
import { AILMENTS } from "./disk.js";
import { HOSTS } from "./plan.js";

/** Starts faults at random until told to stop, and can then end all that are still under way. */
export class Faults {
  #undos = new Set();
  /** The operator's calls that begin or cancel a drain. */
  drainCalls = [];

  constructor(world, clients, operator) {
    Object.assign(this, { world, clients, operator, random: world.random });
    // Only one machine's disks are ever harmed: the promise does not cover losing every copy.
    this.unlucky = this.random.pick(world.stores);
  }

  async runUntil(endMs) {
    const { scheduler, plan } = this.world;
    for (;;) {
      await scheduler.sleep(Math.min(2 * this.random() * plan.faultGapMs, endMs - scheduler.nowMs));
      if (scheduler.nowMs >= endMs) return;
      this[this.random.pick(plan.faults)]();
    }
  }

  healAll() {
    for (const undo of this.#undos) undo();
    this.world.clockErrorsMs.clear();
  }

  crashStore() {
    this.#crash(this.random.pick(this.world.stores));
  }

  stopCleanly() {
    const { world, random } = this;
    const machine = random.chance(0.3) ? this.#leader() : random.pick(world.stores);
    const { server, process } = machine;
    world.trace(() => `FAULT stop ${machine.name}`);
    void server?.windDown(random.pick([0, 300])).then(() => {
      if (!process.alive) return;
      this.#crash(machine, "kill");
      world.zooKeeper.expire(process);
    });
  }

  pauseStore() {
    this.#pause(this.random.pick(this.world.stores).process);
  }

  crashLeader() {
    this.#crash(this.#leader());
  }

  /** The successor starts at once, with the stores still in the middle of whatever they were told. */
  expireLeader() {
    const leader = this.#leader();
    this.#crash(leader);
    this.world.zooKeeper.expire(leader.process);
  }

  pauseLeader() {
    this.#pause(this.#leader().process);
  }

  crashAll() {
    for (const machine of this.world.machines) this.#crash(machine, "power");
  }

  crashZone() {
    const how = this.random.pick(["kill", "power"]);
    const machines = this.world.machinesIn(this.random.pick(HOSTS));
    for (const machine of machines) this.world.crash(machine, how);
    this.#forAWhile(`${how} ${machines.map(({ name }) => name)}`, () => {
      for (const machine of machines) void this.world.boot(machine);
    });
  }

  /** Its servers still reach each other. */
  isolateZone() {
    const inside = this.world.machinesIn(this.random.pick(HOSTS)).map(({ name }) => name);
    const outside = [...this.#everyone(), "zookeeper"].filter((name) => !inside.includes(name));
    this.#cut(inside, outside, true);
  }

  /** A host dies with all its disks, but only while the roster promises that this loses nothing. */
  loseZone() {
    const { world, unlucky } = this;
    const { zonesSince, sites } = world.roster;
    const recorded = ({ disk, zone }) => sites.some((site) => site.id === disk.storeId && site.zone === zone);
    if (zonesSince === undefined || this.#diskWasLost() || !world.stores.every(recorded)) return;
    for (const machine of world.machinesIn(unlucky.zone)) {
      this.#crash(machine, "power");
      machine.disk &&= world.newDisk();
    }
  }

  cutLink() {
    const [from, to] = [this.random.pick(this.#everyone()), this.random.pick(this.world.machines).name];
    this.#cut([from], [to], this.random.chance(0.5));
  }

  isolate() {
    this.#cut(
      [this.random.pick(this.world.machines).name],
      [...this.#everyone(), "zookeeper"],
      this.random.chance(0.7),
    );
  }

  cutFromOracle() {
    this.#cut(
      [(this.random.chance(0.7) ? this.#leader() : this.random.pick(this.world.stores)).name],
      ["zookeeper"],
      true,
    );
  }

  /** It wakes and renews its lease, which its ZooKeeper follower may then have no time to report. */
  stallThenCutLeader() {
    const { world, random } = this;
    const { name, process } = this.#leader();
    const stallMs = random() * world.plan.sessionTimeoutMs;
    process.pause();
    world.scheduler.after(stallMs, () => process.resume());
    world.scheduler.after(stallMs + 50 * random(), () => world.stormy && this.#cut([name], ["zookeeper"], true));
  }

  stopOracle() {
    this.#pause(this.world.zooKeeper.process);
  }

  fillDisk() {
    const { disk } = this.random.pick(this.world.stores);
    disk.full = disk.wasFull = true;
    this.#forAWhile(`fill ${disk.storeId}`, () => (disk.full = false));
  }

  refuseWrites() {
    const { disk } = this.random.pick(this.world.stores);
    disk.ailment = this.random.pick(Object.values(AILMENTS));
    disk.wasFull = true;
    this.#forAWhile(
      `${disk.ailment.code} at ${disk.ailment.steps} on ${disk.storeId}`,
      () => (disk.ailment = undefined),
    );
  }

  rot() {
    // With only a quorum of stores, a failed write that rots has to be overwritten by hand.
    if (this.#diskWasLost() || this.world.stores.length === 2) return;
    this.world.trace(() => `FAULT rot ${this.unlucky.disk.storeId}`);
    this.unlucky.disk.rot();
  }

  loseDisk() {
    if (this.#diskWasLost()) return;
    this.#crash(this.unlucky, "power");
    this.unlucky.disk = this.world.newDisk();
  }

  collectNow() {
    collectNow(this.operator.context).catch(() => {});
  }

  /** Half of them are cancelled, some after they have ended. The leader refuses those that leave too few stores. */
  drainStore() {
    const { storeId } = this.random.pick(this.world.stores).disk;
    const ask = (options) => this.drainCalls.push(drainStore(this.operator.context, storeId, options).catch(() => {}));
    const cancel = this.random.chance(0.5);
    ask();
    this.#forAWhile(`drain ${storeId}`, () => cancel && ask({ cancel }));
  }

  /** One server's wall clock, or all of them. */
  jumpClock() {
    const { world, random } = this;
    const errorMs = random.pick([-1e6, -500, 0, 500, 1e6, 1e11]);
    for (const { name } of random.chance(0.5) ? world.machines : [random.pick(world.machines)]) {
      world.trace(() => `FAULT the clock of ${name} is off by ${errorMs} ms`);
      world.clockErrorsMs.set(name, errorMs);
    }
  }

  changeZone() {
    const machine = this.random.pick(this.world.stores);
    machine.zone = this.random.pick(this.world.plan.zones);
    this.#crash(machine);
  }

  /** The nameservers may then disagree, and take turns. The count may be more than there are stores. */
  changeReplicas() {
    const { world, random } = this;
    // A single copy does not outlive its disk.
    const fewest = world.plan.faults.some((fault) => ["rot", "loseDisk", "loseZone"].includes(fault)) ? 2 : 1;
    const replicas = random.between(fewest, world.stores.length + 1);
    world.trace(() => `FAULT --replicas ${replicas}`);
    const leader = this.#leader();
    for (const machine of world.nameservers) {
      if (machine !== leader && random.chance(0.3)) continue;
      machine.replicas = replicas;
      world.crash(machine, "kill");
      world.zooKeeper.expire(machine.process);
      void world.boot(machine);
    }
  }

  #diskWasLost() {
    return this.world.disks.length > this.world.stores.length;
  }

  #everyone() {
    return [...this.world.machines, ...this.clients].map(({ name }) => name);
  }

  #leader() {
    return this.world.leader ?? this.random.pick(this.world.nameservers);
  }

  #crash(machine, how = this.random.pick(["kill", "power"])) {
    this.world.crash(machine, how);
    this.#forAWhile(`${how} ${machine.name}`, () => void this.world.boot(machine));
  }

  #pause(process) {
    process.pause();
    this.#forAWhile(`pause ${process.name}`, () => process.resume());
  }

  #cut(some, others, bothWays) {
    const links = some.flatMap((one) => others.map((other) => [one, other]));
    if (bothWays) links.push(...links.map((link) => link.toReversed()));
    for (const link of links) this.world.network.cut(...link);
    this.#forAWhile(`cut ${some} ${bothWays ? "<>" : ">"} ${others}`, () =>
      links.forEach((link) => this.world.network.heal(...link)),
    );
  }

  #forAWhile(name, end) {
    const { world } = this;
    world.trace(() => `FAULT ${name}`);
    const undo = () => {
      if (!this.#undos.delete(undo)) return;
      world.trace(() => `ENDED ${name}`);
      end();
    };
    this.#undos.add(undo);
    world.scheduler.after(this.random() * world.plan.outageMs, undo);
  }
}
