// The process that holds one session for a ChildProcessZooKeeper.
import { ignore, onAbort } from "../../core/async.js";
import { asCairnError } from "../../core/errors.js";
import type { OracleSession } from "../oracle.js";
import type { Failure, ChildMessage, ChildRequest } from "./child-proxy.js";
import { type ZooKeeperOptions, ZooKeeperOracle } from "./zookeeper.js";

let session: OracleSession | undefined;
const watchers = new Map<string, () => void>();

function send(message: ChildMessage): void {
  process.send?.(message, undefined, undefined, ignore);
}

function failureOf(error: unknown): Failure {
  const { code, message } = asCairnError(error);
  return { code, message };
}

/** One callback for each path until it fires, so that the session reports each change once. */
function watcherOf(path: string): () => void {
  const watcher = watchers.get(path) ?? ((): void => (watchers.delete(path), send({ fired: path })));
  watchers.set(path, watcher);
  return watcher;
}

async function run({ method, args, watches }: ChildRequest): Promise<unknown> {
  if (method === "connect") {
    session = await new ZooKeeperOracle(args[0] as ZooKeeperOptions).connect();
    onAbort(session.ended, (reason) => send({ ended: failureOf(reason) }));
    return session.timeoutMs;
  }
  const methods = session as unknown as Record<typeof method, (...args: unknown[]) => Promise<unknown>>;
  return methods[method](...args, ...(watches ? [watcherOf(args[0] as string)] : []));
}

async function exit(): Promise<void> {
  await session?.close();
  // An ordinary exit would wait for a look-up that is still under way, and the parent waits for the exit.
  process.once("exit", () => process.kill(process.pid, "SIGKILL"));
  process.exit();
}

process.on("message", (request: ChildRequest) => {
  run(request).then(
    (value) => send({ id: request.id, value }),
    (error: unknown) => send({ id: request.id, failure: failureOf(error) }),
  );
});
process.on("disconnect", () => void exit());
if (!process.connected) void exit();
