// The thread that writes the index, so that its flushes never hold up the event loop.
import { dirname } from "node:path";
import { parentPort, workerData } from "node:worker_threads";
import { isDiskFull, messageOf, systemCode } from "../../core/errors.js";
import { openIndexFile } from "./connection.js";
import { Ballast } from "./disk-reserve.js";
import { batchWriter, type Command, type Committed } from "./writer.js";

export type WorkerRequest = readonly Command[] | "close";
export type WorkerReply = { committed: Committed } | { failed: { message: string; code?: string; stack?: string } };

const file = workerData as string;
const database = openIndexFile(file);
const write = batchWriter(database);
const ballast = new Ballast(dirname(file));

/** A full disk rolls the batch back, so it can be tried again once there is a little room. */
function writeEvenIfFull(batch: readonly Command[]): Committed {
  try {
    return write(batch);
  } catch (error) {
    if (!isDiskFull(error)) throw error;
    ballast.release();
    restartLog();
    return write(batch);
  }
}

/** The log is then written again from its start, in space that it already has. */
function restartLog(): void {
  try {
    database.pragma("wal_checkpoint(RESTART)");
  } catch (error) {
    // The batch may still fit at the log's end.
    if (!isDiskFull(error)) throw error;
  }
}

function answer(batch: readonly Command[]): WorkerReply {
  try {
    return { committed: writeEvenIfFull(batch) };
  } catch (error) {
    return { failed: { message: messageOf(error), code: systemCode(error), stack: (error as Error).stack } };
  }
}

parentPort?.on("message", (request: WorkerRequest) => {
  if (request === "close") {
    database.close();
    parentPort?.close();
  } else {
    parentPort?.postMessage(answer(request));
    ballast.restore();
  }
});
