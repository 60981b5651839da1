import type { Context } from "../connection/context.js";
import { Operation } from "../connection/operation.js";
import type { Cairn, HistoryCalls } from "../types/types.js";

/** Each module is loaded on first use. */
export function historyCalls(context: Context, cairn: () => Cairn): HistoryCalls {
  return {
    folder: (path, { signal } = {}) =>
      Operation.run(context, signal, async (operation) => (await import("./settings.js")).settingsOf(operation, path)),
    setFolder: (path, changes, { signal } = {}) =>
      Operation.run(context, signal, async (operation) =>
        (await import("./settings.js")).changeSettings(cairn(), operation, path, changes),
      ),
    history: (path, { signal } = {}) =>
      Operation.run(context, signal, async (operation) => (await import("./revisions.js")).historyOf(operation, path)),
    restore: async (path, options = {}) => (await import("./restore.js")).restore(cairn(), path, options),
    purge: (path, options = {}) =>
      Operation.run(context, options.signal, async (operation) =>
        (await import("./purge.js")).purge(operation, path, Boolean(options.recursive)),
      ),
  };
}
