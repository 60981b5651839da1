import { CredentialWorkload } from "../history/credential-workload.js";
import { PastWorkload } from "../history/past-workload.js";
import { versionCallsOf } from "../history/version-calls.js";
import { VersionWorkload } from "../history/version-workload.js";
import { MIXES, Workload } from "../history/workload.js";
import { seededRandom } from "../support/random.js";
import { Faults } from "./faults.js";
import { heal, within } from "./healing.js";
import { workWithoutOneHost } from "./host-outage.js";
import { pastPlanFor } from "./plan.js";
import { World } from "./world.js";

/** Runs one seed: load under faults, healing, and then work without one host. Throws at the first fault that it finds. */
export async function simulate(seed, options) {
  const world = new World(seed, options);
  const past = options?.plan && "past" in options.plan ? options.plan.past : pastPlanFor(seededRandom(`${seed} past`));
  world.plan.past = past;
  if (past?.clocksJump) world.plan.faults = [...world.plan.faults, "jumpClock", "jumpClock"];
  // Only beside history, since either one keeps the first release out.
  world.plan.credentials = Boolean(past) && seededRandom(`${seed} credentials`)() < 0.5;
  // Not beside history, whose workload purges and expires the whole cluster.
  world.plan.versions = !past && seededRandom(`${seed} versions`)() < 0.4;
  world.trace(() => JSON.stringify(world.plan));
  try {
    return await world.scheduler.run(Promise.race([world.failed, scenario(world)]));
  } finally {
    world.close();
  }
}

async function scenario(world) {
  const { plan, scheduler, random } = world;
  await Promise.all(world.machines.map((machine) => world.boot(machine)));
  const workload = new Workload({
    random,
    now: () => scheduler.nowMs,
    paths: world.paths.slice(0, -1),
    mix: MIXES[plan.mix],
  });
  const clients = Array.from({ length: plan.clients }, (_, index) =>
    world.connect(`client${index}`, plan.clientTimeoutMs),
  );
  const operator = world.connect("operator", 2000);
  const faults = new Faults(world, clients, operator);

  const past = plan.past && new PastWorkload(workload, plan.past);
  while (past && !plan.past.setUpInStorm && !past.isSetUp) await past.step(operator.cairn);
  const credentials = plan.credentials ? new CredentialWorkload(random) : undefined;
  const versions = plan.versions ? new VersionWorkload(random) : undefined;
  while (versions && !versions.isSetUp) await versions.step(versionCallsOf(operator.context));
  const findOtherFlaw = async (cairn) =>
    (await past?.findFlaw(cairn)) ??
    (await credentials?.findFlaw(cairn)) ??
    versions?.findFlaw(versionCallsOf(operator.context));
  const endMs = scheduler.nowMs + plan.durationMs;

  world.stormy = true;
  const work = clients.map(async ({ cairn, name }) => {
    while (scheduler.nowMs < endMs) {
      await workload.step(cairn, name);
      await scheduler.sleep(random() ** 2 * plan.thinkMs);
    }
  });
  const others = [
    readStale(world, endMs),
    past && lookBack(world, past, endMs),
    credentials && administer(world, credentials, endMs),
    versions && keepVersions(world, versions, endMs),
  ];
  const working = Promise.all([...work, ...others]).catch((error) => world.fail(error));
  await faults.runUntil(endMs);
  const { minver } = world.zooKeeper;
  world.stormy = false;
  faults.healAll();

  await within(world, Promise.all([working, ...faults.drainCalls]), () => "a client's call never ended");
  await heal(world, operator, workload, findOtherFlaw);
  const hostOutages = await workWithoutOneHost(world, workload, clients);
  if (hostOutages > 0) await heal(world, operator, workload, findOtherFlaw);
  workload.check();
  past?.check();
  const { resumed, staleAnswers, trimmed, drained, quorumRaises, zonePromises, zoneFalls, spared } = world.invariants;
  return {
    ...workload.counts,
    ...past?.counts,
    ...credentials?.counts,
    ...versions?.counts,
    collected: minver > 0,
    resumed,
    staleAnswers,
    trimmed,
    drained: drained.size,
    quorumRaises,
    zonePromises,
    zoneFalls,
    hostOutages,
    spared: spared.size,
    fingerprint: world.fingerprint(workload.history),
  };
}

async function lookBack(world, past, endMs) {
  const { plan, scheduler, random } = world;
  const { cairn } = world.connect("historian", plan.clientTimeoutMs);
  while (scheduler.nowMs < endMs) {
    if (past.isSetUp) world.invariants.beginKeeping();
    await past.step(cairn);
    await scheduler.sleep(random() ** 2 * plan.thinkMs);
  }
}

async function administer(world, credentials, endMs) {
  const { plan, scheduler, random } = world;
  const { cairn } = world.connect("admin", plan.clientTimeoutMs);
  while (scheduler.nowMs < endMs) {
    await credentials.step(cairn);
    await scheduler.sleep(random() * 100);
  }
}

async function keepVersions(world, versions, endMs) {
  const { plan, scheduler, random } = world;
  const calls = versionCallsOf(world.connect("gateway", plan.clientTimeoutMs).context);
  while (scheduler.nowMs < endMs) {
    await versions.step(calls);
    await scheduler.sleep(random() * 30);
  }
}

/** Asks each nameserver directly. The invariants see the answers. */
async function readStale(world, endMs) {
  const { plan, scheduler, random } = world;
  const { peers } = world.connect("browser", plan.clientTimeoutMs).context;
  while (scheduler.nowMs < endMs) {
    const nameserver = peers.nameserver(random.pick(world.nameservers).address);
    await nameserver.doRead({ path: random.pick(world.paths), stale: true }, { timeoutMs: 100 }).catch(() => {});
    await scheduler.sleep(random() * 50);
  }
}
