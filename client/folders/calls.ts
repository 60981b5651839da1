import type { Cairn, FolderCalls } from "../types/types.js";
import type { Source } from "./sources.js";

/** The folder calls, built on the calls for single files. Each module is loaded on first use. */
export function folderCalls(cairn: () => Cairn): FolderCalls {
  const sourceAt = async (path: string): Promise<Source> => (await import("./sources.js")).folderSource(cairn(), path);
  return {
    mkdir: async (path, options = {}) => (await import("./mkdir.js")).makeFolder(cairn(), path, options),
    du: async (path = "/", options = {}) => (await import("./usage.js")).usageOf(cairn(), path, options),
    uploadFolder: async (local, path, options = {}) =>
      (await import("./upload.js")).uploadFolder(cairn(), local, path, options, "all"),
    downloadFolder: async (path, local, options = {}) =>
      (await import("./download.js")).downloadFolder(cairn(), await sourceAt(path), local, options, "all"),
    copyFolder: async (from, to, options = {}) =>
      (await import("./relocate.js")).relocateFolder(cairn(), "copy", await sourceAt(from), to, options),
    moveFolder: async (from, to, options = {}) =>
      (await import("./relocate.js")).relocateFolder(cairn(), "move", await sourceAt(from), to, options),
    deleteFolder: async (path, options = {}) => (await import("./delete.js")).deleteFolder(cairn(), path, options),
    deleteGlob: async (pattern, options = {}) => (await import("./delete.js")).deleteGlob(cairn(), pattern, options),
    sync: async (from, to, options = {}) => (await import("./sync.js")).sync(cairn(), from, to, options),
  };
}
