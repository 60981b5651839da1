import { Worker } from "node:worker_threads";
import { type Deferred, deferred } from "../../core/async.js";
import type { WorkerReply, WorkerRequest } from "./worker.js";
import type { CommitBatch, Committed } from "./writer.js";

export function startWriterThread(file: string): { commit: CommitBatch; close: () => Promise<void> } {
  // The host program's own flags, such as --input-type, may not suit a worker.
  const worker = new Worker(new URL("worker.js", import.meta.url), { workerData: file, execArgv: [] });
  const post = (request: WorkerRequest): void => worker.postMessage(request);
  const exited = deferred();
  let waiting: Deferred<Committed> | undefined;
  let failure: unknown;

  worker.on("message", (reply: WorkerReply) => {
    if ("committed" in reply) waiting?.resolve(reply.committed);
    else waiting?.reject(Object.assign(new Error(reply.failed.message), reply.failed));
  });
  worker.on("error", (error) => (failure = error));
  worker.on("exit", () => {
    failure ??= new Error("The index is closed.");
    waiting?.reject(failure);
    exited.resolve();
  });

  return {
    commit(batch) {
      waiting = deferred();
      if (failure) waiting.reject(failure);
      else post(batch);
      return waiting.promise;
    },
    close() {
      post("close");
      return exited.promise;
    },
  };
}
