// `cairn init`, `cairn node` and `cairn doctor`. Each host has a loopback address of its own, and the usual ports.
import { once } from "node:events";
import { existsSync } from "node:fs";
import { mkdir, readdir, readFile, rename, stat } from "node:fs/promises";
import { join } from "node:path";
import test from "ava";
import { connect } from "cairnfs";
import { parseProfile } from "#cli/arguments/profile-format.js";
import { Keyring } from "#core/keyring.js";
import { temporaryDirectory } from "../support/cluster.js";
import { startLoad } from "../support/load.js";
import { ownLoopbackAddresses } from "../support/ports.js";
import { runCairn, ServerProcess, spawnCairn } from "../support/processes.js";
import { assertRefused } from "../support/refusal.js";
import { eventually } from "../support/wait.js";

const PATIENCE = { timeoutMs: 120_000 };

function isRunning(pid) {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

async function planFor(t, hostCount) {
  const directory = await temporaryDirectory(t);
  const names = ownLoopbackAddresses(hostCount);
  const plan = join(directory, "the plan");
  const diskOf = (name) => join(directory, `disk ${name}`);
  const init = (...hosts) =>
    runCairn(["init", plan, ...hosts.flatMap((name) => ["--host", `${name}=${diskOf(name)}`])]);
  const profile = join(plan, "admin.profile");

  /** In a process group of its own, as a shell or systemd would start it. */
  function start(name, ...flags) {
    const child = spawnCairn(["node", join(plan, name), ...flags], {
      detached: true,
      env: { CAIRN_TOKEN: "the shell's own" },
    });
    const node = { child, log: "", output: "", exited: once(child, "close") };
    child.stdout.on("data", (chunk) => (node.output += chunk));
    child.stderr.on("data", (chunk) => (node.log += chunk));
    node.signalAll = (signal) => isRunning(-child.pid) && process.kill(-child.pid, signal);
    node.ready = () =>
      eventually(() => node.output === `ready node ${name}\n`, { ...PATIENCE, what: `${name} to be ready` });
    node.pidOf = (kind) =>
      Number([...node.log.matchAll(new RegExp(`started ${kind}.* as process (\\d+)`, "g"))].at(-1)[1]);
    t.teardown(() => (t.passed || t.log(node.log.slice(-4000)), node.signalAll("SIGKILL"), node.exited));
    return node;
  }

  async function connectAsAdmin() {
    const { nameserver, tls, secret } = parseProfile(await readFile(profile, "utf8"), profile);
    const cairn = await connect({ nameserver, tls, token: new Keyring(secret, "the test").issue({ role: "admin" }) });
    t.teardown(() => cairn.close());
    return cairn;
  }
  const doctor = async (...args) => {
    const { code, json } = await runCairn(["doctor", "--json", "--profile", profile, ...args]);
    return { code, troubles: json.flatMap(({ level, check }) => (level === "ok" ? [] : check)), json };
  };
  return { directory, names, plan, diskOf, init, start, connectAsAdmin, doctor };
}

test.serial("init keeps its secrets private, explains two hosts, and never overwrites", async (t) => {
  const { directory, names, plan, init } = await planFor(t, 3);
  const first = await init(names[0], names[1]);
  t.regex(first.stdout, /Two machines cannot survive[^]*cairn node '.*the plan/);
  const contents = async () => {
    const entries = await readdir(plan, { recursive: true, withFileTypes: true });
    const files = entries.flatMap((entry) => (entry.isFile() ? join(entry.parentPath, entry.name) : []));
    return Object.fromEntries(
      await Promise.all(files.map(async (file) => [file.slice(plan.length + 1), await readFile(file, "utf8")])),
    );
  };
  const before = await contents();
  for (const name of await readdir(plan)) t.is((await stat(join(plan, name))).mode & 0o077, 0, name);
  t.deepEqual(await readdir(join(plan, names[0])), [
    "ca.pem",
    "cairn.service",
    "host.key",
    "host.pem",
    "node.conf",
    "secret",
    "zoo.cfg",
  ]);

  assertRefused(t, await init(names[0]), 2, /already, and is never overwritten/);
  assertRefused(t, await runCairn(["init", plan, "--host", `${names[0]}=/other`]), 2, /edit node.conf/);
  assertRefused(t, await runCairn(["init", directory, "--host", "a=/a"]), 2, /holds other files/);
  assertRefused(t, await runCairn(["node", plan]), 2, /name one host's folder/);
  await mkdir(join(plan, "127.0.0.9"));
  assertRefused(t, await init(names[2], "127.0.0.9"), 2, /exists, and is never overwritten/);
  t.deepEqual(await contents(), before);

  t.regex((await init(...names)).stdout, /^Added [\d.]+ to the plan[^]*replicas = 3/);
  const { "authority/plan.json": _, ...unchanged } = before;
  t.like(await contents(), { ...unchanged, [`${names[2]}/secret`]: before[`${names[0]}/secret`] });
  await runCairn(["init", plan, "--renew"]);
  const renewed = await contents();
  t.deepEqual(
    Object.keys(unchanged)
      .filter((name) => renewed[name] !== before[name])
      .sort(),
    names.slice(0, 2).flatMap((name) => [`${name}/host.key`, `${name}/host.pem`]),
  );

  const withoutJava = { env: { PATH: directory, JAVA_HOME: "" } };
  assertRefused(t, await runCairn(["node", join(plan, names[0])], withoutJava), 2, /apt-get install zookeeper/);
  const elsewhere = join(directory, "elsewhere");
  await runCairn(["init", elsewhere, "--host", "a=/a", "--zookeeper", "zk1,zk2"]);
  t.regex(
    await readFile(join(elsewhere, "a", "node.conf"), "utf8"),
    /^(?![^]*\[zookeeper\])[^]*= zk1:2181,zk2:2181\/cairn$/m,
  );
});

test.serial("a dev directory grows into three nodes, which mend themselves and outlast a machine", async (t) => {
  t.timeout(5 * 60_000);
  const { directory, names, plan, diskOf, init, start, connectAsAdmin, doctor } = await planFor(t, 3);
  const dev = await new ServerProcess("dev", { dir: join(directory, "dev"), listen: "127.0.0.1:0" }).start();
  t.teardown(() => dev.kill());
  const early = await connect({ nameserver: dev.address });
  await Promise.all([early.create("/kept", "from dev"), early.create("/deleted", "")]);
  await early.delete("/deleted").finally(() => early.close());
  await dev.stop();
  for (const [index, name] of names.entries()) await rename(join(dev.flags.dir, `store-${index + 1}`), diskOf(name));

  await init(...names);
  const nodes = names.map((name) => start(name));
  await eventually(() => nodes.every(({ log }) => log.includes("] ready filestore")), PATIENCE);
  const asHost = ["--zookeeper", `${names[0]}:2181/cairn`, "--secret-file", "secret", "--tls-ca", "ca.pem"];
  const recovery = await runCairn(["admin", "recover", ...asHost, ...names], { cwd: join(plan, names[0]) });
  t.is(recovery.code, 0, recovery.stderr);
  await Promise.all(nodes.map((node) => node.ready()));
  const cairn = await connectAsAdmin();
  t.is(String(await cairn.readFile("/kept")), "from dev");
  await t.throwsAsync(cairn.stat("/deleted"), { code: "not_found" });
  t.like(await cairn.folder("/"), { keepMs: { value: 7 * 86_400_000 } });
  const healthy = await eventually(async () => ((found) => found.code === 0 && found)(await doctor()), PATIENCE);
  t.deepEqual(
    healthy.troubles.filter((check) => check !== "descriptors"),
    ["disks"],
  );
  t.like(
    healthy.json.find(({ check }) => check === "certificates"),
    { level: "ok" },
  );
  assertRefused(t, await runCairn(["node", join(plan, names[0])]), 2, /in use by another/);

  const [first, second, third] = nodes;
  await rename(diskOf(names[0]), join(directory, "unmounted"));
  await eventually(() => /holds none now; mount its disk.*trying again/.test(first.log));
  t.false(existsSync(diskOf(names[0])));
  const ailing = await doctor(join(plan, names[0]));
  t.true(
    ailing.code === 1 && ["folder", "ports", "stores"].every((check) => ailing.troubles.includes(check)),
    String(ailing.troubles),
  );
  await rename(join(directory, "unmounted"), diskOf(names[0]));
  process.kill(first.pidOf("gateway"), "SIGKILL");
  await eventually(
    () =>
      /gateway died of SIGKILL[^]*\[gateway\] ready/.test(first.log) &&
      /holds none now[^]*"registered"/.test(first.log),
    PATIENCE,
  );
  first.child.kill("SIGHUP");
  await eventually(() => first.log.match(/"msg":"reloaded"/g)?.length === 3);

  await cairn.setFolder("/", { keepMs: null });
  const load = startLoad(t, [cairn]);
  await load.goOn();
  third.signalAll("SIGKILL");
  await third.exited;
  await eventually(() => load.goOn().then(() => true), PATIENCE);
  await load.finish();

  // As Ctrl-C does.
  first.signalAll("SIGINT");
  t.deepEqual(await first.exited, [0, null]);
  t.deepEqual(
    [...first.log.matchAll(/\[node\] (\w+).* has stopped/g)].map(([, kind]) => kind),
    ["gateway", "filestore", "nameserver", "zookeeper"],
  );
  const again = start(names[0]);
  await again.ready();
  t.like(await cairn.folder("/"), { keepMs: undefined });

  // Its servers would otherwise keep their ports from the next node.
  const orphans = ["zookeeper", "nameserver", "filestore", "gateway"].map(second.pidOf);
  second.child.kill("SIGKILL");
  const isGone = async (pid) => /^$|\) Z /.test(await readFile(`/proc/${pid}/stat`, "utf8").catch(() => ""));
  await eventually(async () => (await Promise.all(orphans.map(isGone))).every(Boolean), PATIENCE);
});
