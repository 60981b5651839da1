import { setTimeout as sleep } from "node:timers/promises";
import { CredentialWorkload } from "../history/credential-workload.js";
import { PastWorkload } from "../history/past-workload.js";
import { s3VersionCalls } from "../history/version-calls-s3.js";
import { VersionWorkload } from "../history/version-workload.js";
import { COPY_PATH, Workload } from "../history/workload.js";
import { seededRandom } from "../support/random.js";
import { s3At } from "../support/s3.js";
import { eventually } from "../support/wait.js";
import { faultsFor, shuffledForEver } from "./faults.js";
import { untilHealed } from "./healing.js";
import { startRig } from "./rig.js";

const PAST = { folder: "/chaos/kept/", keepMs: 10_000, expireMs: 3000 };
const PATHS = Array.from({ length: 8 }, (_, index) => `${index % 2 === 1 ? PAST.folder : "/chaos/"}${index}`);
/** Impatient clients leave unknown outcomes behind, and patient ones retry through whole failovers. */
const CLIENT_TIMEOUTS_MS = [500, 2000, 10_000, 20_000];
const LONGEST_THINK_MS = 80;
const MOST_FAULTS_AT_ONCE = 3;
const SUCCESSES_PER_FAULT = 10;

/**
 * Clients against real processes and real ZooKeeper, under a seeded schedule of faults. The schedule repeats with
 * the seed; the timing of real processes does not. It runs every kind of fault once, and then for `durationMs`.
 */
export async function runChaos({ seed, zooKeepers, stores, durationMs = 0, log = () => {} }) {
  const rig = await startRig({ zooKeepers, stores });
  const { cluster } = rig;
  try {
    const workload = new Workload({
      random: seededRandom(`${seed} calls`),
      now: () => performance.now(),
      paths: PATHS,
    });
    const clients = await Promise.all(
      CLIENT_TIMEOUTS_MS.map((timeoutMs, index) =>
        eventually(() => cluster.connect({ timeoutMs, zookeeper: index % 2 === 1 ? cluster.zookeeper : undefined })),
      ),
    );
    let stormy = true;
    const work = async (cairn, index) => {
      while (stormy) {
        await workload.step(cairn, `client${index}`);
        await sleep(workload.random() * LONGEST_THINK_MS);
      }
    };
    const past = new PastWorkload(workload, PAST);
    const lookBack = async () => {
      while (stormy) await past.step(clients[1]).then(() => sleep(workload.random() * 4 * LONGEST_THINK_MS));
    };
    const credentials = new CredentialWorkload(seededRandom(`${seed} credentials`));
    const administer = async () => {
      while (stormy) await credentials.step(clients[0]).then(() => sleep(workload.random() * 8 * LONGEST_THINK_MS));
    };
    const gateway = await cluster.addGateway({ timeout: "2s" });
    const throughGateway = s3VersionCalls(s3At(gateway.address, { maxAttempts: 1 }));
    const versions = new VersionWorkload(seededRandom(`${seed} versions`));
    const keepVersions = async () => {
      while (stormy) await versions.step(throughGateway).then(() => sleep(versions.random() * 2 * LONGEST_THINK_MS));
    };
    const storm = rage(
      rig,
      seededRandom(`${seed} faults`),
      { workload, cairn: clients.at(-1) },
      { durationMs, log, keepGoing: () => stormy },
    );
    const tasks = [storm, lookBack(), administer(), keepVersions(), ...clients.map(work)].map((task) =>
      task.finally(() => (stormy = false)),
    );
    for (const outcome of await Promise.allSettled(tasks)) if (outcome.reason) throw outcome.reason;
    const { faults, minvers } = await storm;

    for (const checked of [past, credentials]) await untilSound(checked, clients.at(-1));
    await untilSound(versions, throughGateway);
    await untilHealed(cluster);
    for (const path of [...PATHS, COPY_PATH])
      if (!(await workload.call("read", clients.at(-1), path, "final"))) throw workload.lastFailure;
    workload.check();
    past.check();
    const [crash] = cluster.servers.flatMap((server) => server.crashes);
    if (crash) throw new Error(`A server exited with ${crash.code ?? crash.signal}:\n${crash.log}`);
    return checkProgress({
      ...workload.counts,
      ...past.counts,
      ...credentials.counts,
      ...versions.counts,
      faults,
      minvers,
    });
  } catch (error) {
    for (const server of cluster.servers) log(`--- ${server.role} ${server.address}\n${server.log.slice(-4000)}`);
    throw error;
  } finally {
    await rig.close();
  }
}

async function untilSound(checked, client) {
  const endMs = performance.now() + 60_000;
  for (let flaw; (flaw = await checked.findFlaw(client)); await sleep(200))
    if (performance.now() > endMs) throw new Error(`After the faults, ${flaw}`);
}

/** Bursts of overlapping faults, with a lull after each until calls succeed again. */
async function rage(rig, random, survivor, { durationMs, log, keepGoing }) {
  const { workload } = survivor;
  const kinds = faultsFor(rig, random, survivor);
  const schedule = shuffledForEver(Object.keys(kinds), random);
  const endMs = performance.now() + durationMs;
  const minvers = new Set();
  let faults = 0;
  while (keepGoing() && (faults < Object.keys(kinds).length || performance.now() < endMs)) {
    const burst = [];
    for (let left = random.between(1, MOST_FAULTS_AT_ONCE); left > 0; left--, faults++) {
      const name = schedule.next().value;
      log(`${new Date().toISOString()} ${name}`);
      burst.push(kinds[name]());
      burst.at(-1).catch(() => {});
      await sleep(random.between(0, 1000));
    }
    await Promise.all(burst);
    const wanted = workload.counts.succeeded + SUCCESSES_PER_FAULT * burst.length;
    await eventually(() => workload.counts.succeeded >= wanted || !keepGoing(), {
      timeoutMs: 60_000,
      what: "calls to succeed again",
    });
    minvers.add((await rig.cluster.status()).state.minver);
  }
  return { faults, minvers: minvers.size };
}

/** An empty history is linearizable too. */
function checkProgress(result) {
  const { succeeded, failed, unknown, minvers, keptSeen, revocationsSeen, versionsDeleted } = result;
  if (succeeded < 2 * (failed + unknown)) throw new Error(`Too few calls succeeded: ${JSON.stringify(result)}`);
  if (keptSeen === 0) throw new Error(`No history was seen: ${JSON.stringify(result)}`);
  if (revocationsSeen === 0) throw new Error(`No revocation was seen: ${JSON.stringify(result)}`);
  if (versionsDeleted === 0) throw new Error(`No version was deleted: ${JSON.stringify(result)}`);
  if (minvers < 2) throw new Error(`/minver did not move during the faults: ${JSON.stringify(result)}`);
  return result;
}
