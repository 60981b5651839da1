import { readdir } from "node:fs/promises";
import { join } from "node:path";
import { recoverOracle } from "../client/admin/recovery.js";
import { parseAddress } from "../core/address.js";
import { ignore, sleep } from "../core/async.js";
import { CairnError, quote } from "../core/errors.js";
import type { Runtime } from "../core/runtime.js";
import { SERVER_DEFAULTS } from "../core/server-defaults.js";
import { openEmbeddedOracle } from "../oracle/embedded/embedded.js";
import { Peers } from "../rpc/peers.js";
import { serveFileStore } from "./filestore.js";
import type { Endpoint, Server } from "./host/endpoint.js";
import type { DevFlags } from "./host/flags.js";
import type { Teardown } from "./host/teardown.js";
import { listenAsNameServer, serveNameServer } from "./nameserver.js";

const POLL_MS = 20;

/** The real nameserver and stores, over real gRPC, with the embedded oracle. Resolves once it accepts writes. */
export async function serveDevCluster(
  flags: DevFlags,
  runtimeFor: (name: string) => Runtime,
  teardown: Teardown,
  signal: AbortSignal,
): Promise<Server> {
  const endpoint = await listenAsNameServer(flags, teardown);
  const oracle = await openEmbeddedOracle(join(flags.dir, "oracle"));
  teardown.add(() => oracle.close());

  const stores: Server[] = [];
  const listen = `${parseAddress(flags.listen).host}:0`;
  for (const name of await storeNames(flags))
    stores.push(
      await serveFileStore(
        { runtime: runtimeFor(name), oracle, teardown, signal },
        // The nameserver stops first, so no write could finish.
        { ...flags, listen, dir: join(flags.dir, name), stopTimeout: 0 },
      ),
    );
  if (flags.recover) {
    const session = await oracle.connect(signal);
    const addresses = stores.map(({ address }) => address);
    // By force, because there are no other stores to name. Any that are missing stay on the roster.
    await recoverOracle(session, new Peers(endpoint.transport), addresses, { force: true, signal }).finally(() =>
      session.close(),
    );
  }
  // The nameserver starts last so that it stops first, and does not take the stores' stopping for a failure.
  const runtime = runtimeFor("nameserver");
  const defaultReplicas = Math.min(SERVER_DEFAULTS.replicas, stores.length);
  const nameserver = await serveNameServer({ runtime, oracle, teardown, signal }, endpoint, flags, defaultReplicas);

  const failed = Promise.race([oracle, nameserver, ...stores].map((part) => part.failed));
  const failure = await Promise.race([failed, untilWritable(runtime, endpoint, flags.dir, stores.length, signal)]);
  if (failure) throw failure;
  return { ...nameserver, failed, stores: stores.flatMap((server) => server.stores) };
}

/** Every store that the directory already has is started too, since files may depend on it. */
async function storeNames({ dir, stores }: DevFlags): Promise<string[]> {
  const existing = (await readdir(dir)).filter((name) => /^store-\d+$/.test(name));
  return [...new Set([...Array.from({ length: stores }, (_, index) => `store-${index + 1}`), ...existing])];
}

async function untilWritable(
  { clock }: Runtime,
  { transport, listener }: Endpoint,
  directory: string,
  stores: number,
  signal: AbortSignal,
): Promise<void> {
  const nameserver = new Peers(transport).nameserver(listener.address);
  for (; ; await sleep(clock, POLL_MS, signal)) {
    const status = await nameserver.status({}, { signal }).catch(ignore);
    if (!status) continue;
    if (status.problem || status.stores.some(({ state }) => state === "refused"))
      throw new CairnError(
        "invalid",
        `The oracle in ${quote(directory)} does not match the stores; start once with --recover to rebuild it from them.`,
      );
    if (status.stores.filter(({ state }) => state === "up" || state === "drained").length < stores) continue;
    const quorum = status.state?.quorum ?? 0;
    if (stores < quorum)
      throw new CairnError(
        "invalid",
        `This cluster needs ${quorum} stores to write; raise --stores, or lower --replicas.`,
      );
    return;
  }
}
