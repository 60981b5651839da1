import { type ClusterSnapshot, probeStores } from "../../client/admin/tolerance.js";
import { ignore, sleep } from "../../core/async.js";
import { messageOf } from "../../core/errors.js";
import type { Clock } from "../../core/runtime.js";
import type { StatusResponse } from "../../proto/gen/cairn/v1/nameserver_pb.js";
import type { NameServerClient, Peers } from "../../rpc/peers.js";
import type { UnaryOptions } from "../../rpc/transport.js";
import { assess, NO_LEADER, unknown } from "./assessment.js";
import { totalsOf, viewOf } from "./cluster-view.js";
import { History } from "./history.js";
import type { Assessment, ClusterView, Overview } from "./messages.js";

const INTERVAL_MS = 1000;
const TIMEOUT_MS = 2000;
/** A write has this long to reach its last store before it counts as short of copies. */
const WRITE_IN_FLIGHT_MS = 3000;
/** An older assessment is not shown. This is longer than two polls that each wait for a silent store. */
const OUT_OF_DATE_MS = 6000;

/** Asks the leader and its stores how they are, every second, however many pages are open. */
export class ClusterPoller {
  private readonly history = new History();
  private readonly options: UnaryOptions;
  /** The leader's last version at each recent poll, oldest first. Writes above the first may still be in flight. */
  private lastVersions: { atMs: number; version: bigint }[] = [];
  private latest: { atMs: number; assessment: Assessment; cluster?: ClusterView } | undefined;
  private peakShortfall = 0;

  constructor(
    private readonly peers: Peers,
    private readonly self: string,
    private readonly clock: Clock,
    private readonly signal: AbortSignal,
  ) {
    this.options = { signal, timeoutMs: TIMEOUT_MS };
  }

  get overview(): Overview {
    const { self, latest, peakShortfall, clock } = this;
    const always = { self, peakShortfall, history: this.history.read(clock.nowMs(), clock.wallMs()) };
    if (this.signal.aborted) return { ...always, verdict: unknown("This nameserver is stopping.") };
    if (!latest || clock.nowMs() - latest.atMs > OUT_OF_DATE_MS)
      return { ...always, verdict: unknown("This nameserver is waiting for news of the cluster.") };
    return { ...always, verdict: latest.assessment, cluster: latest.cluster };
  }

  /** Ends when the signal aborts. */
  async run(): Promise<void> {
    const { clock, signal } = this;
    while (!signal.aborted) {
      const atMs = clock.nowMs();
      let snapshot: ClusterSnapshot | undefined;
      try {
        snapshot = await this.read();
        const cluster = snapshot && viewOf(snapshot);
        this.latest = { atMs, cluster, assessment: cluster ? assess(cluster) : NO_LEADER };
        const entries = cluster?.shortfall.entries ?? 0;
        this.peakShortfall = entries === 0 ? 0 : Math.max(this.peakShortfall, entries);
      } catch (error) {
        this.latest = { atMs, assessment: unknown(`The leader gives no status. ${messageOf(error)}`) };
      }
      this.history.add(atMs, totalsOf(snapshot));
      await sleep(clock, atMs + INTERVAL_MS - clock.nowMs(), signal).catch(ignore);
    }
  }

  /** Undefined if no nameserver leads. */
  private async read(): Promise<ClusterSnapshot | undefined> {
    const { peers, options } = this;
    const { leader } = await peers.nameserver(this.self).findLeader({}, options);
    if (!leader) return undefined;
    return probeStores(peers, await this.statusOf(peers.nameserver(leader)), options);
  }

  private async statusOf(leader: NameServerClient): Promise<StatusResponse> {
    const { clock, options } = this;
    const newestOldEnough = this.lastVersions.findLastIndex(({ atMs }) => clock.nowMs() - atMs >= WRITE_IN_FLIGHT_MS);
    this.lastVersions = this.lastVersions.slice(Math.max(0, newestOldEnough));
    const shortfallUpTo = this.lastVersions[0]?.version ?? (await leader.status({}, options)).lastVersion;
    const status = await leader.status({ shortfallUpTo }, options);
    this.lastVersions.push({ atMs: clock.nowMs(), version: status.lastVersion });
    return status;
  }
}
