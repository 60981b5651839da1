import { Worker } from "node:worker_threads";
import { type Deferred, deferred } from "../../core/async.js";
import { unflatten } from "./flat-outcomes.js";
import type { WorkerReply, WorkerRequest, WorkerSettings } from "./worker.js";
import type { CommitBatch, Committed } from "./writer.js";

interface WriterThread {
  readonly commit: CommitBatch;
  /** Resolves to the error that has ended the thread, if one does. */
  readonly failed: Promise<unknown>;
  close(): Promise<void>;
}

export function startWriterThread(settings: WorkerSettings): WriterThread {
  // The host program's own flags, such as --input-type, may not suit a worker.
  const worker = new Worker(new URL("worker.js", import.meta.url), { workerData: settings, execArgv: [] });
  const post = (request: WorkerRequest): void => worker.postMessage(request);
  const exited = deferred();
  const failed = deferred<unknown>();
  let waiting: Deferred<Committed> | undefined;
  let failure: unknown;

  worker.on("message", (reply: WorkerReply) => {
    if ("failed" in reply) return waiting?.reject(Object.assign(new Error(reply.failed.message), reply.failed));
    const { flatOutcomes, state, madeGarbage, shortage } = reply;
    waiting?.resolve({ outcomes: unflatten(flatOutcomes), state, madeGarbage, shortage });
  });
  worker.on("error", (error) => {
    // A SqliteError arrives with nothing but its code.
    failure = error instanceof Error ? error : Object.assign(new Error("the index has failed"), error);
    failed.resolve(failure);
  });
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
    failed: failed.promise,
    close() {
      post("close");
      return exited.promise;
    },
  };
}
