import assert from "node:assert/strict";
import { writeFile } from "node:fs/promises";
import { join } from "node:path";
import { runProgram } from "../../../integration/support/programs.js";
import { eventually } from "../../../integration/support/wait.js";
import { makeFolders } from "./folder.js";
import { HOST, peerObstacle, run, setUpNetwork, throughMount } from "./peer.js";

const FIRST_CHUNKSERVER_PORT = 9500;
const PATHS_PER_CHECK = 1000;

export const mooseObstacle = () =>
  peerObstacle(
    ["mfsmaster", "mfschunkserver", "mfsmount"],
    ["moosefs-master", "moosefs-chunkserver", "moosefs-client"],
  );

export async function startMooseFs(directory) {
  await setUpNetwork();
  await startMaster(directory);
  await Promise.all([0, 1, 2].map((index) => startChunkserver(directory, index)));
  const system = await throughMount(directory, (mountPoint) => run("mfsmount", mountPoint, "-H", HOST));
  await run("mfssetgoal", "3", system.mountPoint);
  const checkCopies = (files) => checkChunks(system.mountPoint, files);

  // Chunkservers take some seconds to join, and until then a write gets fewer copies.
  let probes = 0;
  const probe = async () => {
    const path = `probe${probes++}`;
    await system.write(path, Buffer.from(path));
    await checkCopies([{ path }]);
    return true;
  };
  await eventually(probe, { timeoutMs: 60_000, what: "MooseFS to make three copies" });
  return { ...system, checkCopies };
}

async function startMaster(directory) {
  const [state] = await makeFolders(directory, ["master"]);
  const exportsFile = join(state, "exports.cfg");
  await writeFile(exportsFile, `${HOST} / rw,alldirs,admin,maproot=0:0\n`);
  await writeFile(join(state, "metadata.mfs"), "MFSM NEW");
  await startDaemon("mfsmaster", state, { EXPORTS_FILENAME: exportsFile });
}

async function startChunkserver(directory, index) {
  const [state, chunks] = await makeFolders(directory, [`chunkserver${index}`, `chunks${index}`]);
  const disksFile = join(state, "disks.cfg");
  await writeFile(disksFile, `${chunks}\n`);
  await startDaemon("mfschunkserver", state, {
    MASTER_HOST: HOST,
    CSSERV_LISTEN_PORT: FIRST_CHUNKSERVER_PORT + index,
    HDD_CONF_FILENAME: disksFile,
    // Without it, MooseFS acknowledges an fsync that has reached no disk.
    HDD_FSYNC_BEFORE_CLOSE: 1,
  });
}

async function startDaemon(program, state, settings) {
  const file = join(state, "daemon.cfg");
  const all = { WORKING_USER: "root", WORKING_GROUP: "root", DATA_PATH: state, ...settings };
  await writeFile(
    file,
    Object.entries(all).map(([name, value]) => `${name} = ${value}\n`),
  );
  await run(program, "-c", file, "start");
}

async function checkChunks(mountPoint, files) {
  for (let start = 0; start < files.length; start += PATHS_PER_CHECK) {
    const paths = files.slice(start, start + PATHS_PER_CHECK).map(({ path }) => join(mountPoint, path));
    const { stdout } = await runProgram("mfscheckfile", paths);
    const copies = Array.from(stdout.matchAll(/chunks with (\d+) cop/g), ([, count]) => Number(count));
    assert.deepEqual(copies, Array(paths.length).fill(3), "MooseFS does not have three copies of every chunk");
  }
}
