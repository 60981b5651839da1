import { newMount } from "../../../integration/support/mount.js";
import { startDefaultCluster, throughLibrary } from "./cairn.js";
import { throughFolders } from "./folder.js";

/** Cairn as the peers are reached. */
export async function startMountedCairn(directory) {
  const { cluster, checkCopies, stop } = await throughLibrary(await startDefaultCluster(directory));
  const mount = await newMount({ nameserver: cluster.nameservers[0].address, spoolDir: directory });
  await mount.start();
  return {
    ...throughFolders([mount.directory]),
    checkCopies,
    reconnect: () => mount.stop().then(() => mount.start()),
    stop: () => mount.remove().then(stop),
  };
}
