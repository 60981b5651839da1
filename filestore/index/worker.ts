// The thread that writes the index, so that its flushes never hold up the event loop.
import { parentPort, workerData } from "node:worker_threads";
import { messageOf, systemCode } from "../../core/errors.js";
import { openIndexFile, tryCheckpoint } from "./connection.js";
import { Ballast } from "./disk-reserve.js";
import { mayLackRoom } from "./failures.js";
import { flatten } from "./flat-outcomes.js";
import { Shrinker } from "./shrinker.js";
import { loadState } from "./state.js";
import { batchWriter, type Command, type Committed, type PlainError } from "./writer.js";

export interface WorkerSettings {
  readonly file: string;
  readonly storeId: string;
  /** Where the ballast goes. */
  readonly directory: string;
  readonly blockBytes: number;
}

export type WorkerRequest = readonly Command[] | "close";
export type WorkerReply = (Omit<Committed, "outcomes"> & { flatOutcomes: unknown[] }) | { failed: PlainError };

const { file, storeId, directory, blockBytes } = workerData as WorkerSettings;
const database = openIndexFile(file);
// SQLite opens files only by name, and this thread starts a moment after the store.
if (loadState(database).storeId !== storeId) throw new Error("another store's index has taken its place");
const write = batchWriter(database);
const ballast = new Ballast(directory, blockBytes);
const shrinker = new Shrinker(database, { evenIfFull, maySpareLog: () => ballast.present });
let shortage: unknown;
shrinker.wake();

/** A full disk rolls the transaction back, so it can be tried again once there is a little room. */
function evenIfFull<T>(transaction: () => T): T {
  try {
    return transaction();
  } catch (error) {
    if (!mayLackRoom(error)) throw error;
    shortage = error;
    ballast.release();
    // The log is then written again from its start, in space that it already has. If not, there may be room at its end.
    tryCheckpoint(database, "RESTART");
    return transaction();
  }
}

function answer(batch: readonly Command[]): WorkerReply {
  try {
    const { outcomes, state, madeGarbage } = evenIfFull(() => write(batch));
    return {
      flatOutcomes: flatten(outcomes),
      state,
      madeGarbage,
      shortage: shortage === undefined ? undefined : toPlain(shortage),
    };
  } catch (error) {
    return { failed: toPlain(error) };
  }
}

function toPlain(error: unknown): PlainError {
  return { message: messageOf(error), code: systemCode(error), stack: (error as Error).stack };
}

parentPort?.on("message", (request: WorkerRequest) => {
  if (request === "close") {
    shrinker.stop();
    database.close();
    parentPort?.close();
  } else {
    parentPort?.postMessage(answer(request));
    shortage = ballast.restore();
    shrinker.noteCommit();
  }
});
