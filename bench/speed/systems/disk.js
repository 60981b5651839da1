import { checkPlainCopies, makeFolders, throughFolders } from "./folder.js";

/** Three plain files for each file, with no network, checksum or server. */
export async function startDisk(directory) {
  const roots = await makeFolders(directory, ["copy1", "copy2", "copy3"]);
  return {
    ...throughFolders(roots),
    reconnect: async () => {},
    checkCopies: (files) => checkPlainCopies(roots, files),
    stop: async () => {},
  };
}
