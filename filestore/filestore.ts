import { isAssertionFailure, reportAssertionFailure } from "../core/assert.js";
import { deferred, ignore, scope } from "../core/async.js";
import { CairnError } from "../core/errors.js";
import type { Runtime } from "../core/runtime.js";
import { OracleFollower } from "../oracle/follower.js";
import type { Oracle, OracleSession } from "../oracle/oracle.js";
import { diskToWire, entryToWire, oracleStateToWire } from "../proto/convert.js";
import { FileStore } from "../proto/gen/cairn/v1/filestore_pb.js";
import type { Policy } from "../rpc/guard.js";
import { Lookout } from "../rpc/lookout.js";
import { OpenCalls } from "../rpc/open-calls.js";
import { Peers } from "../rpc/peers.js";
import { routesOf } from "../rpc/service.js";
import type { Route, Transport } from "../rpc/transport.js";
import { BlobStore } from "./blobs/blob-store.js";
import { RecentReads } from "./blobs/recent-reads.js";
import { Space } from "./blobs/space.js";
import { Traffic } from "./blobs/traffic.js";
import { DiskHealth } from "./disk/health.js";
import type { StoreDisk } from "./disk/store-disk.js";
import { Copier } from "./files/copier.js";
import { LocalStore } from "./files/local-store.js";
import { OpenUploads, type UploadLimits } from "./files/open-uploads.js";
import { Scrubber, type ScrubSettings } from "./files/scrubber.js";
import { storePolicy } from "./handlers/access.js";
import { collectionHandlers } from "./handlers/collection.js";
import { historyHandlers } from "./handlers/history.js";
import { KnownStores } from "./handlers/known-stores.js";
import { readHandlers } from "./handlers/read.js";
import { writeHandlers } from "./handlers/write.js";
import { EntryIndex } from "./index/entry-index.js";
import { sealOf } from "./index/state.js";
import { Fencing } from "./membership/fencing.js";
import { Keeping } from "./membership/keeping.js";
import { LeaderLink } from "./membership/leader-link.js";
import { StandbyFeeds } from "./membership/standby-feeds.js";

export interface FileStoreSettings extends UploadLimits, ScrubSettings {
  readonly heartbeatMs: number;
  readonly capacityBytes?: number;
  readonly zone?: string;
}

export interface FileStoreEnvironment {
  readonly runtime: Runtime;
  readonly transport: Transport;
  readonly oracle: Oracle;
  /** The store opens the later sessions itself. */
  readonly session: OracleSession;
  readonly disk: StoreDisk;
  /** Where others reach this store. */
  readonly address: string;
}

export interface RunningFileStore {
  readonly routes: Route[];
  /** A store is ready while the leader counts its copies and sends it writes. */
  readonly whyNotReady: () => string | undefined;
  readonly policy: Policy<typeof FileStore>;
  /** The address of the leader, if it knows of one. */
  readonly leader: () => string | undefined;
  /** Resolves if the disk is lost, or the index or an assertion fails, after which the store must be stopped. */
  readonly failed: Promise<CairnError>;
  /** Before `stop`: leaves the chains, takes no new reads or writes, and gives those under way this long to finish. */
  windDown(timeoutMs: number): Promise<void>;
  /** The disk and the transport stay open. */
  stop(): Promise<void>;
}

export function startFileStore(environment: FileStoreEnvironment, settings: FileStoreSettings): RunningFileStore {
  const { runtime, disk, address } = environment;
  const lifetime = scope();
  const { signal } = lifetime;
  const failed = deferred<CairnError>();
  const runId = runtime.randomId();

  const oracle = new OracleFollower(runtime, environment.oracle);
  const candidates = (): string[] => (oracle.view.leader === undefined ? [] : [oracle.view.leader]);
  const peers = new Peers(new Lookout(environment.transport, runtime.clock, { candidates }, signal));
  const health = new DiskHealth(runtime, disk, address, settings.heartbeatMs);
  const index: EntryIndex = new EntryIndex(runtime.clock, disk.database, health.commit, {
    onFlushed: (outcomes) => feeds.push(outcomes),
    report: (changes) => link.report(changes),
    onGarbage: () => blobs.wakeReaper(),
    onFailure(error) {
      if (isAssertionFailure(error)) failed.resolve(reportAssertionFailure(runtime.log, error));
      else void disk.explainFailure(error).then(failed.resolve);
    },
  });
  void disk.lost.then((error) => index.fail(error));
  const blobs = new BlobStore(runtime, index, health.files);
  const space = new Space(runtime.clock, index, disk.availableBytes, health, settings.capacityBytes);
  const fencing = new Fencing(index, oracle);
  const traffic = new Traffic();
  const recent = new RecentReads(runtime.clock);
  const keeping = new Keeping(runtime.clock);
  const local = new LocalStore(runtime, address, { index, blobs, space, traffic, recent }, fencing, peers, keeping);
  const uploads = new OpenUploads(runtime, peers, local, settings);
  const parts = { runtime, peers, oracle, index, space, health, fencing, keeping, local, uploads, address, runId };
  const feeds = new StandbyFeeds(runtime.clock, index, signal);
  const link = new LeaderLink(
    { ...parts, heartbeatMs: settings.heartbeatMs, zone: settings.zone },
    oracle,
    peers,
    feeds,
  );
  const copier = new Copier(parts, signal);
  const scrubber = new Scrubber(parts);

  const tasks = [
    oracle.run(environment.session, signal),
    link.run(signal),
    blobs.reapUntil(signal),
    health.watch(index, signal),
    fencing.followOracle(signal),
    scrubber.runInBackground(settings, signal),
  ];
  const ended = Promise.allSettled(tasks);

  const routes = routesOf(FileStore, {
    ...writeHandlers(parts),
    ...readHandlers({ ...parts, traffic }),
    ...collectionHandlers({ ...parts, link }),
    ...historyHandlers({ ...parts, link }),
    follow: (request, call) => feeds.serve(request, call.signal),
    async copyFile(request) {
      const entry = await copier.copy(request);
      return { entry: entry && entryToWire(entry) };
    },
    scrub: (_, call) => scrubber.scrubNow(call.signal),
    stats() {
      const { storeId, files, hiddenEntries, tombstones, damaged, seen } = index.state;
      const counts = { files: BigInt(files - hiddenEntries), tombstones: BigInt(tombstones), damaged: BigInt(damaged) };
      const ties = { leader: link.leader, problem: link.problem, seen: seen && oracleStateToWire(seen) };
      const bytes = { bytesWritten: BigInt(traffic.writtenBytes), bytesRead: BigInt(traffic.readBytes) };
      return {
        storeId,
        runId,
        ...counts,
        ...bytes,
        ...ties,
        disk: diskToWire(space.use),
        seal: sealOf(index.state),
        bumpedTo: index.state.watermarkVersion,
      };
    },
  });

  const { create, upload, put, delete: remove, read, fetch, checksum } = FileStore.method;
  const transfers = new OpenCalls(runtime.clock, [create, upload, put, remove, read, fetch, checksum]);

  return {
    whyNotReady() {
      if (link.stopping) return "The store is stopping.";
      const { trouble } = health;
      if (trouble && (trouble.unwritable || !trouble.full)) return `The store cannot use its disk: ${trouble.problem}.`;
      return link.leader === undefined ? "The store is not registered with a leader." : undefined;
    },
    policy: storePolicy(new KnownStores(runtime.clock, oracle, peers)),
    leader: () => oracle.view.leader,
    routes: transfers.watch(routes),
    failed: failed.promise,
    async windDown(timeoutMs) {
      const deadlineMs = runtime.clock.nowMs() + timeoutMs;
      await link.announceStop();
      transfers.refuseMore(
        new CairnError("unavailable", `The store at ${address} is stopping.`, { reason: "declined" }),
      );
      const calls = await transfers.untilQuiet(deadlineMs);
      if (calls > 0) runtime.log.warn({ calls }, "stopping with calls still under way");
    },
    async stop() {
      lifetime.abort();
      index.stop();
      await Promise.all([ended, uploads.close(), copier.close()]).catch(ignore);
    },
  };
}
