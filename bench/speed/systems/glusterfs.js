import { mkdir } from "node:fs/promises";
import { runProgram } from "../../../integration/support/programs.js";
import { eventually } from "../../../integration/support/wait.js";
import { checkPlainCopies, makeFolders } from "./folder.js";
import { HOST, peerObstacle, run, setUpNetwork, throughMount } from "./peer.js";

const VOLUME = "bench";
/** Covered, so that an installation on this machine is neither seen nor changed. */
const STATE_FOLDERS = ["/var/lib/glusterd", "/var/log/glusterfs", "/run"];

export const glusterObstacle = () => peerObstacle(["glusterd", "gluster", "mount.glusterfs"], ["glusterfs-server"]);

const gluster = (...args) => runProgram("gluster", ["--mode=script", "volume", ...args]);

export async function startGlusterFs(directory) {
  await setUpNetwork();
  for (const folder of STATE_FOLDERS) {
    await mkdir(folder, { recursive: true });
    await run("mount", "-t", "tmpfs", "tmpfs", folder);
  }
  await mkdir("/run/gluster");
  await run("glusterd");
  await eventually(() => gluster("list"), { what: "glusterd to answer" });

  const bricks = await makeFolders(directory, ["brick1", "brick2", "brick3"]);
  await gluster("create", VOLUME, "replica", "3", ...bricks.map((brick) => `${HOST}:${brick}`), "force");
  await gluster("start", VOLUME);
  const online = async () => (await gluster("status", VOLUME, "detail")).stdout.match(/^Online\s*: Y/gm)?.length;
  await eventually(async () => (await online()) === bricks.length, { what: "the bricks to be online" });

  const mount = (mountPoint) => run("mount", "-t", "glusterfs", `${HOST}:/${VOLUME}`, mountPoint);
  return { ...(await throughMount(directory, mount)), checkCopies: (files) => checkPlainCopies(bricks, files) };
}
