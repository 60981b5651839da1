import { contextOf } from "#client/connection/contexts.js";
import { Operation } from "#client/connection/operation.js";
import { purge } from "#client/history/purge.js";
import { restoreFile } from "#client/history/restore-file.js";
import { historyOf } from "#client/history/revisions.js";
import { changeSettings, settingsOf } from "#client/history/settings.js";

/** The library loads its calls on history at their first use, which would take real time in a simulation. */
export function pastCallsOf(cairn) {
  const run = (work) => Operation.run(contextOf(cairn), undefined, work);
  return {
    folder: (path) => run((operation) => settingsOf(operation, path)),
    setFolder: (path, changes) => run((operation) => changeSettings(cairn, operation, path, changes)),
    purge: (path) => run((operation) => purge(operation, path, false)),
    restoreFile: (revision, to) => run((operation) => restoreFile(operation, revision, to, false)),
    /** Empty if there is none. */
    history: (path) =>
      run((operation) => historyOf(operation, path)).catch((error) => {
        if (error.code === "not_found") return [];
        throw error;
      }),
  };
}
