// The thread that writes the index, so that its flushes never hold up the event loop.
import { parentPort, workerData } from "node:worker_threads";
import { messageOf, systemCode } from "../../core/errors.js";
import { openIndexFile } from "./connection.js";
import { batchWriter, type Command, type Committed } from "./writer.js";

export type WorkerRequest = readonly Command[] | "close";
export type WorkerReply = { committed: Committed } | { failed: { message: string; code?: string } };

const database = openIndexFile(workerData as string);
const write = batchWriter(database);

function answer(batch: readonly Command[]): WorkerReply {
  try {
    return { committed: write(batch) };
  } catch (error) {
    return { failed: { message: messageOf(error), code: systemCode(error) } };
  }
}

parentPort?.on("message", (request: WorkerRequest) => {
  if (request !== "close") return parentPort?.postMessage(answer(request));
  database.close();
  parentPort?.close();
});
