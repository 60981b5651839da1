import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { onAbort, scope } from "../core/async.js";
import { asCairnError, type CairnError } from "../core/errors.js";
import { systemRuntime } from "../core/runtime.js";
import { SERVER_DEFAULTS } from "../core/server-defaults.js";
import { serveDevCluster } from "./dev.js";
import { Teardown } from "./host/teardown.js";

/** A silent dev cluster inside someone else's program. A start that fails leaves nothing running. */
export async function serveEmbedded(
  directory: string | undefined,
  stores: number,
  signal: AbortSignal | undefined,
): Promise<{ address: string; stop: () => Promise<void> }> {
  signal?.throwIfAborted();
  const teardown = new Teardown();
  const starting = scope();
  const release = onAbort(signal, (reason) => starting.abort(reason));
  try {
    // Absolute, because the program may change its working directory.
    const dir = directory === undefined ? await temporaryDirectory(teardown) : resolve(directory);
    const flags = { ...SERVER_DEFAULTS, replicas: undefined, listen: "127.0.0.1:0", dir, stores };
    const { address, failed } = await serveDevCluster(flags, () => systemRuntime(), teardown, starting.signal);
    let failure: CairnError | undefined;
    void failed.then((error) => (failure = error));
    const stop = async (): Promise<void> => {
      const failureWhileServing = failure;
      await teardown.run();
      if (failureWhileServing) throw failureWhileServing;
    };
    return { address, stop };
  } catch (error) {
    await teardown.run();
    signal?.throwIfAborted();
    throw asCairnError(error);
  } finally {
    release();
  }
}

async function temporaryDirectory(teardown: Teardown): Promise<string> {
  const directory = await mkdtemp(join(tmpdir(), "cairn-"));
  teardown.add(() => rm(directory, { recursive: true, force: true }));
  return directory;
}
