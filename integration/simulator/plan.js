const FAULTS = [
  "crashStore",
  "pauseStore",
  "crashLeader",
  "pauseLeader",
  "expireLeader",
  "cutLink",
  "isolate",
  "cutFromOracle",
  "stallThenCutLeader",
  "stopOracle",
  "crashAll",
  "fillDisk",
  "refuseWrites",
  "rot",
  "loseDisk",
  "collectNow",
  "drainStore",
  "changeZone",
  "changeReplicas",
  "stopCleanly",
  "crashZone",
  "isolateZone",
  "loseZone",
];

/** The nameservers are on these, in this order. */
export const HOSTS = ["a", "b", "c"];

/** Each store's zone. Two stores on one host could make a quorum, and three could hold every copy. */
function threeHosts(random) {
  const counts = random.pick([
    [2, 2, 2],
    [2, 2, 1],
    [2, 1, 1],
    [1, 2, 1],
    [3, 1, 1],
    [1, 1, 3],
  ]);
  return HOSTS.flatMap((host, index) => Array(counts[index]).fill(host));
}

/** Undefined for the seeds that keep no history. It has its own randomness, so the scripts' worlds do not depend on it. */
export function pastPlanFor(random) {
  if (random.chance(0.6)) return undefined;
  return {
    folder: "/",
    keepMs: random.pick([1000, 2500, 1e9, 1e9]),
    expireMs: 1000,
    setUpInStorm: random.chance(0.4),
    clocksJump: random.chance(0.4),
  };
}

/** Each seed gets its own cluster, pace and mix of faults. Leaving kinds out finds more than using all every time. */
export function planFor(random) {
  const replicas = Number(random.weighted({ 3: 16, 2: 1, 5: 1 }));
  const sometimes = (probability) => (random.chance(0.5) ? probability * random() : 0);
  const faults = FAULTS.filter(() => random.chance(0.5));
  const layout = replicas < 5 && random.chance(0.4) ? threeHosts(random) : undefined;
  return {
    durationMs: random.pick([2000, 3000, 4000]),
    replicas,
    stores: layout?.length ?? replicas + random.between(0, 2),
    layout,
    nameservers: Number(random.weighted({ 1: 1, 2: 3, 3: 1 })),
    clients: random.between(2, 4),
    paths: random.between(2, 8),
    mix: random.weighted({ plain: 2, everything: 2, edits: 1 }),
    thinkMs: random.pick([100, 200, 400]),
    clientTimeoutMs: random.pick([500, 3000]),

    heartbeatMs: random.pick([150, 300]),
    startupWaitMs: random.pick([100, 500, 1500]),
    gcIntervalMs: random.pick([100, 200, 400]),
    gcAgeMs: random.pick([0, 0, 100]),
    repairDelayMs: random.pick([0, 100, 1000]),
    stuckAfterMs: random.pick([0, 0, 100, undefined]),
    rebalanceBytesPerSecond: random.pick([0, 200_000, 1e8, 1e8]),
    // Each store draws one of each, unless there is a layout. On so small a store, a single large file is worth moving.
    zones: layout ? HOSTS : random.pick([[], ["a", "b"], ["a", "b", "c", undefined]]),
    capacities: random.pick([[undefined], [8e6], [8e6, 30e6]]),
    sessionTimeoutMs: 600,
    linkTimeoutMs: random.pick([300, 1000]),

    faults: faults.length > 0 ? faults : FAULTS,
    faultGapMs: random.pick([100, 250, 600]),
    outageMs: random.pick([300, 1000, 2000]),
    mishaps: {
      drop: sometimes(0.03),
      repeat: sometimes(0.05),
      noSpace: sometimes(0.02),
      network: sometimes(0.06),
      disk: sometimes(0.06),
    },
  };
}
