import { resolve } from "node:path";
import { openDirectory } from "../filestore/disk/directory.js";
import { startFileStore } from "../filestore/filestore.js";
import { FileStore } from "../proto/gen/cairn/v1/filestore_pb.js";
import { auditing } from "./host/audit.js";
import { doorkeeperFor, type Host, openEndpoint, serve, type Server } from "./host/endpoint.js";
import type { StoreFlags } from "./host/flags.js";
import { askOwn, type StoreComponent } from "./host/components.js";

/** Short enough to type. */
const STORE_ID_DIGITS = 16;

export async function serveFileStore({ runtime, oracle, teardown, signal }: Host, flags: StoreFlags): Promise<Server> {
  const endpoint = await openEndpoint(FileStore, flags, teardown);
  const { listener, transport, advertised } = endpoint;
  // The oracle is reached before the directory is opened, so that a mistyped ZooKeeper address leaves no new store
  // behind.
  const session = await oracle.connect(signal);
  teardown.add(() => session.close());
  const disk = await openDirectory(flags.dir, runtime.randomId().slice(0, STORE_ID_DIGITS));
  teardown.add(() => disk.close());
  const store = startFileStore(
    { runtime, transport, oracle, session, disk, address: advertised },
    {
      heartbeatMs: flags.heartbeat,
      capacityBytes: flags.capacity,
      zone: flags.zone || undefined,
      maxUploads: flags.maxUploads,
      uploadIdleMs: flags.uploadIdle,
      scrubIntervalMs: flags.scrubInterval,
      scrubBytesPerSecond: flags.scrubRate,
      // The sender may need a whole link timeout to notice that the store before this one has failed.
      uploadResumeMs: 1.5 * flags.linkTimeout,
    },
  );
  teardown.add(() => {
    listener.close();
    return store.stop();
  });
  teardown.add(() => store.windDown(flags.stopTimeout));
  const audit = flags.security?.audit;
  const doorkeeper = doorkeeperFor(endpoint, flags, store.leader);
  const component: StoreComponent = {
    ...serve(
      listener,
      FileStore,
      store,
      { policy: store.policy, doorkeeper, observe: audit && auditing(audit) },
      resolve(flags.dir),
    ),
    stats: () => askOwn(store.routes, FileStore.method.stats, signal),
  };
  return { address: listener.address, failed: store.failed, stores: [component] };
}
