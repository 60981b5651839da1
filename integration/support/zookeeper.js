import { spawn } from "node:child_process";
import { rmSync } from "node:fs";
import { mkdir, mkdtemp, rm, writeFile } from "node:fs/promises";
import { connect } from "node:net";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { text } from "node:stream/consumers";
import { findZooKeeper } from "#cli/node/programs.js";
import { removeEmptyLogs } from "#cli/node/zookeeper.js";
import { freePort } from "./ports.js";
import { killWithThisProcess } from "./processes.js";
import { eventually } from "./wait.js";

const JVM_FLAGS = [
  "-Xmx96m",
  "-XX:+UseSerialGC",
  "-XX:TieredStopAtLevel=1",
  "-XX:-UsePerfData",
  "-Dorg.slf4j.simpleLogger.defaultLogLevel=error",
];
const MAIN_CLASS = "org.apache.zookeeper.server.quorum.QuorumPeerMain";
const START_TIMEOUT_MS = 60_000;
const PROBE_TIMEOUT_MS = 1000;
const KEPT_OUTPUT_CHARACTERS = 4000;

const SETTINGS = [
  "tickTime=200",
  "maxSessionTimeout=20000",
  "initLimit=50",
  "syncLimit=10",
  "maxClientCnxns=0",
  "clientPortAddress=127.0.0.1",
  "admin.enableServer=false",
  "4lw.commands.whitelist=srvr",
  // In KiB. The default of 64 MiB for each log adds up over many servers.
  "preAllocSize=1024",
];

const exitCleanUps = new Set();
process.once("exit", () => exitCleanUps.forEach((cleanUp) => cleanUp()));

/**
 * A real ZooKeeper on loopback: one server, or an ensemble. Sessions may last from 400 ms to 20 s. `settings` are lines
 * of zoo.cfg, which override the usual ones.
 */
export async function startZooKeeper({ servers = 1, settings = [] } = {}) {
  const installation = findZooKeeper();
  if (!installation) throw new Error("ZooKeeper is not installed; `npm test` installs it or says how to.");
  const dataDirectory = await mkdtemp(join(tmpdir(), "cairn-zookeeper-"));
  const nodes = await configureNodes(installation, dataDirectory, servers, settings);
  const onEvery = (action) => Promise.all(nodes.map(action)).then(() => undefined);
  const cleanUpAtExit = () => {
    for (const node of nodes) void node.kill();
    rmSync(dataDirectory, { recursive: true, force: true, maxRetries: 3 });
  };
  exitCleanUps.add(cleanUpAtExit);

  const zooKeeper = {
    connectString: nodes.map((node) => node.address).join(","),
    dataDirectory,
    nodes,
    /** Resolves once every server serves. After `kill` they come back with the same ports and data. */
    async start() {
      await onEvery((node) => node.start());
      await onEvery((node) => node.waitForMode(/leader|follower|standalone/));
    },
    kill: () => onEvery((node) => node.kill()),
    wipe: () => onEvery((node) => node.wipe()),
    leaderNode: () => eventually(() => soleLeader(nodes), { what: "ZooKeeper to have one leader" }),
    async stop() {
      await zooKeeper.kill();
      exitCleanUps.delete(cleanUpAtExit);
      await rm(dataDirectory, { recursive: true, force: true });
    },
  };
  try {
    await zooKeeper.start();
  } catch (error) {
    await zooKeeper.stop();
    throw error;
  }
  return zooKeeper;
}

async function soleLeader(nodes) {
  const modes = await Promise.all(nodes.map((node) => node.mode()));
  const leaders = nodes.filter((_, index) => modes[index] === "leader" || modes[index] === "standalone");
  return leaders.length === 1 ? leaders[0] : undefined;
}

async function configureNodes(installation, dataDirectory, servers, overrides) {
  const ids = Array.from({ length: servers }, (_, index) => index + 1);
  const peerSetting = async (id) => `server.${id}=127.0.0.1:${await freePort()}:${await freePort()}`;
  const peers = servers > 1 ? await Promise.all(ids.map(peerSetting)) : [];
  return Promise.all(
    ids.map(async (id) => {
      const directory = join(dataDirectory, String(id));
      const port = await freePort();
      const settings = [...SETTINGS, ...overrides, ...peers, `dataDir=${directory}`, `clientPort=${port}`];
      await mkdir(directory);
      await writeFile(join(directory, "myid"), `${id}\n`);
      await writeFile(join(directory, "zoo.cfg"), `${settings.join("\n")}\n`);
      return new ZooKeeperNode(installation, directory, port, servers === 1);
    }),
  );
}

class ZooKeeperNode {
  #installation;
  #directory;
  #port;
  #standalone;
  #running;
  #output = "";

  constructor(installation, directory, port, standalone) {
    this.#installation = installation;
    this.#directory = directory;
    this.#port = port;
    this.#standalone = standalone;
    this.address = `127.0.0.1:${port}`;
  }

  /** A member of an ensemble is only waited for until it answers, since it cannot serve without the others. */
  async start() {
    if (!this.#running) await removeEmptyLogs(this.#directory);
    if (!this.#running) this.#spawn();
    await this.waitForMode(this.#standalone ? /standalone/ : /./);
  }

  async kill() {
    this.#running?.child.kill("SIGKILL");
    await this.#running?.exited;
  }

  pause() {
    this.#signal("SIGSTOP");
  }

  resume() {
    this.#signal("SIGCONT");
  }

  #signal(signal) {
    if (!this.#running) throw new Error(`ZooKeeper at ${this.address} has exited:\n${this.#output}`);
    this.#running.child.kill(signal);
  }

  async wipe() {
    if (this.#running) throw new Error("Kill ZooKeeper before wiping it.");
    await rm(join(this.#directory, "version-2"), { recursive: true, force: true });
  }

  /** "leader", "follower", "standalone", "waiting" while it does not serve, or undefined if it does not answer. */
  async mode() {
    const socket = connect({ host: "127.0.0.1", port: this.#port, timeout: PROBE_TIMEOUT_MS });
    socket.on("timeout", () => socket.destroy()).write("srvr");
    const answer = await text(socket).catch(() => "");
    return answer === "" ? undefined : (/^Mode: (\w+)/m.exec(answer)?.[1] ?? "waiting");
  }

  async waitForMode(pattern) {
    await eventually(async () => !this.#running || pattern.test((await this.mode()) ?? ""), {
      timeoutMs: START_TIMEOUT_MS,
      what: `ZooKeeper at ${this.address} to start`,
    });
    if (!this.#running) throw new Error(`ZooKeeper at ${this.address} exited while starting:\n${this.#output}`);
  }

  #spawn() {
    const { java, classPath } = this.#installation;
    const args = [...JVM_FLAGS, "-cp", classPath, MAIN_CLASS, join(this.#directory, "zoo.cfg")];
    const child = spawn(java, args, { cwd: this.#directory, stdio: ["ignore", "pipe", "pipe"] });
    const keep = (output) => (this.#output = `${this.#output}${output}`.slice(-KEPT_OUTPUT_CHARACTERS));
    child.on("error", keep);
    child.stdout.on("data", keep);
    child.stderr.on("data", keep);
    child.on("exit", (code, signal) => keep(`It ended with ${signal ?? code} at ${new Date().toISOString()}.\n`));
    killWithThisProcess(child);
    const exited = new Promise((resolve) => child.once("close", resolve)).then(() => (this.#running = undefined));
    this.#running = { child, exited };
  }
}
