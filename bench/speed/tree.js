// What people wait for: whole commands on a folder of small files.
import assert from "node:assert/strict";
import { spawnSync } from "node:child_process";
import { mkdirSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { KiB } from "#core/limits.js";
import { GATEWAY_KEYS } from "../../integration/support/cluster.js";
import { runProgram } from "../../integration/support/programs.js";
import { findOnPath } from "../../scripts/commands.js";
import { timed } from "../support/statistics.js";
import { content } from "./workload.js";

const FILE_BYTES = 4 * KiB;
const FOLDERS = 100;

export const TREE_MEASURES = {
  "sync-up": "`sync` up",
  "sync-down": "`sync` down",
  "sync-again": "`sync` up again, unchanged",
  move: "`mv` of the folder",
  remove: "`rm -r` of the folder",
  "rclone-up": "rclone up, through the gateway",
  "rclone-down": "rclone down",
};

/** Takes a system of Cairn's. Resolves to `{ seconds }` by measure, each from its command's start to its exit. */
export async function runTree(system, { treeFiles }, profiled) {
  const { cluster } = system;
  const local = (name) => join(cluster.directory, name);
  const names = makeTree(local("tree"), treeFiles);
  const checkStored = (folder) =>
    system.checkCopies(names.map((name) => ({ path: `${folder}/${name}`, sizeBytes: FILE_BYTES })));
  const checkLocal = (name) => runProgram("diff", ["-r", local("tree"), local(name)]);
  const checkGone = async (folder) => assert.deepEqual(await system.list(folder), []);
  const results = {};
  async function measure(name, command) {
    spawnSync("sync");
    results[name] = { seconds: (await profiled(name, () => timed(command))).ms / 1000 };
  }
  async function cairn(...args) {
    const { code, stderr } = await cluster.cli(args, { command: cluster.command });
    assert.equal(code, 0, stderr);
  }

  await measure("sync-up", () => cairn("sync", local("tree"), "cairn:/tree"));
  await checkStored("/tree");
  await measure("sync-down", () => cairn("sync", "cairn:/tree", local("synced")));
  await checkLocal("synced");
  await measure("sync-again", () => cairn("sync", local("tree"), "cairn:/tree"));
  await measure("move", () => cairn("mv", "/tree", "/moved"));
  await Promise.all([checkStored("/moved"), checkGone("/tree")]);
  await measure("remove", () => cairn("rm", "-r", "/moved"));
  await checkGone("/moved");
  if (!findOnPath("rclone")) return results;

  const rclone = rcloneAt((await cluster.addGateway()).address);
  await measure("rclone-up", () => rclone("copy", local("tree"), "cairn:bucket"));
  await checkStored("/bucket");
  await measure("rclone-down", () => rclone("copy", "cairn:bucket", local("copied")));
  await checkLocal("copied");
  return results;
}

function makeTree(root, count) {
  return Array.from({ length: count }, (_, index) => {
    const name = `folder${index % FOLDERS}/file${index}`;
    mkdirSync(dirname(join(root, name)), { recursive: true });
    writeFileSync(join(root, name), content(index, FILE_BYTES));
    return name;
  });
}

/** With its default of four transfers at once, and none of the developer's own settings. */
function rcloneAt(address) {
  const env = {
    AWS_CA_BUNDLE: undefined,
    AWS_EC2_METADATA_DISABLED: "true",
    RCLONE_CONFIG: "/dev/null",
    RCLONE_CONFIG_CAIRN_TYPE: "s3",
    RCLONE_CONFIG_CAIRN_PROVIDER: "Other",
    RCLONE_CONFIG_CAIRN_ENDPOINT: `http://${address}`,
    RCLONE_CONFIG_CAIRN_ACCESS_KEY_ID: GATEWAY_KEYS.accessKey,
    RCLONE_CONFIG_CAIRN_SECRET_ACCESS_KEY: GATEWAY_KEYS.secretKey,
  };
  return (...args) => runProgram("rclone", args, { env });
}
