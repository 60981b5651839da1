import { existsSync } from "node:fs";
import { join } from "node:path";
import { connect } from "../../client/connect.js";
import { sleep } from "../../core/async.js";
import { messageOf } from "../../core/errors.js";
import { systemClock } from "../../core/runtime.js";
import { durationText } from "../../core/values/duration.js";
import { writeFileDurably } from "../../disk/durable.js";
import { log } from "./child.js";
import type { NodeConfig } from "./config.js";
import { connectOptionsFor } from "./node-client.js";

const RETRY_MS = 1000;
const TIMEOUT_MS = 10_000;

/** Turns history on once the cluster can be written. It does so only once, so that an admin's later choice stands. */
export async function setFirstKeep(config: NodeConfig, state: string, signal: AbortSignal): Promise<void> {
  const done = join(state, "first-keep-done");
  if (config.firstKeepMs === 0 || existsSync(done)) return;
  for (let lastCause = ""; ; await sleep(systemClock, RETRY_MS, signal)) {
    try {
      await setUnlessSet(config, signal);
      return await writeFileDurably(done, "");
    } catch (error) {
      signal.throwIfAborted();
      if (messageOf(error) !== lastCause)
        log("node", `waiting for the cluster, to turn its history on: ${messageOf(error)}`);
      lastCause = messageOf(error);
    }
  }
}

async function setUnlessSet(config: NodeConfig, signal: AbortSignal): Promise<void> {
  const cairn = await connect({ ...connectOptionsFor(config), timeoutMs: TIMEOUT_MS, signal });
  try {
    if ((await cairn.folder("/", { signal })).keepMs) return;
    await cairn.setFolder("/", { keepMs: config.firstKeepMs }, { signal });
    log("node", `the cluster now keeps ${durationText(config.firstKeepMs)} of history`);
  } finally {
    await cairn.close();
  }
}
