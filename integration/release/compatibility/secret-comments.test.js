// The first release takes every line of the secret's file for a secret. These follow docs/security.md from there.
import { createHmac } from "node:crypto";
import { writeFile } from "node:fs/promises";
import test from "ava";
import { ZooKeeperConnection, Status } from "#oracle/zookeeper/connection.js";
import { OWN_NODES } from "#oracle/znodes.js";
import { PATIENT_FLAGS, shareZooKeeper, startCluster, temporaryDirectory } from "../../support/cluster.js";
import { runCairn, toFlags } from "../../support/processes.js";
import { makeSecurity } from "../../support/security.js";
import { eventually } from "../../support/wait.js";
import { releases, today } from "./support/builds.js";

const [first] = releases;
const COMMENT = "# cluster secret, made today";

shareZooKeeper(test);

/** A cluster of the first release with one file. `linesWith` makes the secret's file from a real secret. */
async function startReleased(t, linesWith) {
  const security = await makeSecurity(await temporaryDirectory(t));
  const { secretFile } = security.serverFlags;
  const write = (...lines) => writeFile(secretFile, lines.join("\n"));
  await write(...linesWith(security.secret));
  const cluster = await startCluster(t, {
    command: first.command,
    security,
    nameservers: 0,
    stores: 0,
    nameserverFlags: { ...PATIENT_FLAGS, replicas: 2 },
    storeFlags: PATIENT_FLAGS,
  });
  await cluster.addNameServer();
  await Promise.all([cluster.addStore(), cluster.addStore()]);
  const issue = async (build) =>
    (await runCairn(["admin", "token", "--role", "admin", "--secret-file", secretFile], build)).stdout;
  const cli = (token, args, input) => cluster.cli(args, { env: { CAIRN_TOKEN: token }, input });
  const token = await issue(first);
  t.like(await cli(token, ["create", "-", "/file"], "kept"), { code: 0 });

  /** Restarts the servers one at a time. After each a write must succeed, which takes both stores. */
  async function roll(build, token) {
    for (const server of [cluster.stores[0], ...cluster.nameservers, cluster.stores[1]]) {
      await restart([server], build);
      t.like(await cli(token, ["create", "-", "/other"], "written"), { code: 0 });
    }
  }
  return { cluster, secret: security.secret, write, issue, cli, token, roll };
}

async function restart(servers, { command }) {
  await Promise.all(servers.map((server) => server.stop()));
  for (const server of servers) server.command = command;
  await Promise.all(servers.map((server) => server.start()));
}

/** The znodes that the password from this line may write. A version that none has keeps them unchanged. */
async function znodesOpenTo({ zooKeeper, chroot }, line) {
  const passwords = [createHmac("sha256", line).update("zookeeper").digest("base64url")];
  const connection = new ZooKeeperConnection({ server: zooKeeper.connectString, sessionTimeoutMs: 10_000, passwords });
  try {
    await eventually(() => connection.granted, { what: "a session" });
    const { children } = await connection.children(`${chroot}/standbys`);
    const open = [];
    for (const path of ["", ...OWN_NODES, ...(children ?? []).map((name) => `/standbys/${name}`)])
      if ((await connection.set(chroot + path, "", 2 ** 30)).status === Status.badVersion) open.push(path);
    return open;
  } finally {
    connection.close();
  }
}

async function assertClosedToComment(t, { cluster, secret, issue, cli }) {
  t.like(await cli(await issue(today), ["read", "/file"]), { code: 0, stdout: "kept" });
  t.deepEqual(await znodesOpenTo(cluster, COMMENT), []);
  t.true((await znodesOpenTo(cluster, secret)).includes("/minver"));
  const env = { CAIRN_TOKEN: "", CAIRN_SECRET: COMMENT };
  const released = await cluster.cli(["admin", "status"], { env, command: first.command });
  t.is(released.code, 6);
  t.regex(released.stderr, /signed with a comment.*cairn admin token/);
  t.is((await cluster.cli(["admin", "status"], { env })).code, 2);
  for (const { log } of cluster.servers) t.false(log.includes(COMMENT) || log.includes(secret));
}

test.serial("a comment below the secret takes only a rolling upgrade, and tokens stay valid", async (t) => {
  const rig = await startReleased(t, (secret) => [secret, COMMENT]);
  t.true((await znodesOpenTo(rig.cluster, COMMENT)).includes("/minver"));
  await rig.roll(today, rig.token);
  await assertClosedToComment(t, rig);
});

test.serial("a comment on the first line is moved down before a rolling upgrade", async (t) => {
  const rig = await startReleased(t, (secret) => [COMMENT, secret]);
  const [nameserver] = rig.cluster.nameservers;
  // An operator who begins without that step is told of it on both sides.
  await restart([nameserver], today);
  await eventually(() => /move it below the secret/.test(nameserver.log), { what: "the nameserver's warning" });
  await eventually(() => /move the comment below/.test(rig.cluster.stores[0].log), { what: "the store's refusal" });
  await rig.write(rig.secret, COMMENT);
  await restart(rig.cluster.stores, first);
  await restart([nameserver], first);
  await rig.roll(today, await rig.issue(first));
  t.is((await rig.cli(rig.token, ["list"])).code, 6);
  await assertClosedToComment(t, rig);
});

test.serial("a comment that is the only line needs a secret below it, and then gives up the znodes", async (t) => {
  const rig = await startReleased(t, () => [COMMENT]);
  const refused = await runCairn(["nameserver", ...toFlags({ ...rig.cluster.nameserverFlags, listen: "127.0.0.1:0" })]);
  t.is(refused.code, 2);
  t.regex(refused.stderr, /keep that line and add a secret/);
  t.deepEqual(await znodesOpenTo(rig.cluster, rig.secret), []);
  await rig.write(COMMENT, rig.secret);
  await restart(rig.cluster.servers, today);
  await assertClosedToComment(t, rig);
});

test.serial("a secret that begins with # is escaped, and its tokens stay valid among both builds", async (t) => {
  const rig = await startReleased(t, (secret) => [`#${secret}`]);
  await rig.write(`\\#${rig.secret}`);
  await rig.roll(today, rig.token);
});
