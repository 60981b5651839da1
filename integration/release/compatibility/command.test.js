import { randomBytes } from "node:crypto";
import { realpath, writeFile } from "node:fs/promises";
import { join } from "node:path";
import test from "ava";
import { PATIENT_FLAGS, shareZooKeeper, startCluster, temporaryDirectory } from "../../support/cluster.js";
import { runCairn } from "../../support/processes.js";
import { releases, today } from "./support/builds.js";
import { usesInHelp } from "./support/help.js";
import { lostFrom } from "./support/output-changes.js";
import { runSession } from "./support/shell-session.js";

shareZooKeeper(test);

/** A secret, and an admin's token as the release issues it: users keep those too. */
async function securityFrom(t, { command }) {
  const secretFile = join(await temporaryDirectory(t), "secret");
  await writeFile(secretFile, randomBytes(32).toString("hex"));
  const { stdout } = await runCairn(["admin", "token", "--role", "admin", "--secret-file", secretFile], { command });
  const token = stdout.trim();
  const withToken = () => ({ token });
  return {
    serverFlags: { secretFile },
    credentials: withToken,
    options: withToken,
    env: () => ({ CAIRN_TOKEN: token }),
  };
}

/** Runs the session, and resolves to each step's command line and output. */
async function transcriptOf(t, { client, servers, security }) {
  const cluster = await startCluster(t, {
    command: servers.command,
    security,
    nameservers: 2,
    nameserverFlags: { ...PATIENT_FLAGS, rebalanceRate: 0 },
    storeFlags: { ...PATIENT_FLAGS, zone: "here" },
  });
  const cwd = await realpath(await temporaryDirectory(t));
  const steps = [];
  async function run(line, { code = 0, lastLineOnly, ...options } = {}) {
    const outcome = await cluster.cli(line.split(" "), { command: client.command, cwd, ...options });
    if (outcome.code !== code)
      throw new Error(
        `\`cairn ${line}\` of ${client.name} on servers of ${servers.name} exited with ${outcome.code}, not ${code}:\n${outcome.stderr}`,
      );
    const output = line.includes("--json") ? outcome.json : outcome.stdout;
    steps.push({ line, output: lastLineOnly ? output.slice(-1) : output });
    return outcome;
  }
  await runSession(run, cluster, cwd);
  await cluster.close();
  return steps;
}

/** The commands that print JSON, as "admin status" and so on. */
async function jsonCommandsOf(build) {
  return (await usesInHelp(build)).flatMap((use) => /^cairn (.+) --json$/.exec(use)?.[1] ?? []);
}

function changesBetween(released, current) {
  return released.flatMap(({ line, output }, step) =>
    lostFrom(output, current[step].output).map((change) => `cairn ${line}: ${change}`),
  );
}

for (const release of releases)
  test.serial(`scripts for the command of ${release.name} get the same output and exit codes`, async (t) => {
    const security = await securityFrom(t, release);
    const sessions = [
      transcriptOf(t, { client: release, servers: release, security }),
      transcriptOf(t, { client: release, servers: today, security }),
      transcriptOf(t, { client: today, servers: today, security }),
    ];
    // A session that outlived the test would start servers that nothing stops.
    await Promise.allSettled(sessions);
    const [released, onNewServers, allNew] = await Promise.all(sessions);
    t.deepEqual(
      { releasedCommand: changesBetween(released, onNewServers), todaysCommand: changesBetween(released, allNew) },
      { releasedCommand: [], todaysCommand: [] },
    );

    const printsJson = ({ line, output }) => line.includes("--json") && output.length > 0;
    const isCompared = (command) => released.some((step) => step.line.startsWith(`${command} `) && printsJson(step));
    const leftOut = (await jsonCommandsOf(release)).filter((command) => !isCompared(command));
    t.deepEqual(leftOut, [], "every command needs a step in shell-session.js");
  });
