import { ignore } from "../../core/async.js";
import { maxVersion } from "../../core/entry.js";
import { CairnError } from "../../core/errors.js";
import type { SeenState, Term } from "../../core/term.js";
import type { OracleFollower } from "../../oracle/follower.js";
import { seenPartsOf } from "../../oracle/znodes.js";
import { sparedFromWire } from "../../proto/convert.js";
import type { NameServerClient } from "../../rpc/peers.js";
import type { EntryIndex } from "../index/entry-index.js";
import { isNews } from "../index/state.js";

const CONFIRM_TIMEOUT_MS = 10_000;

/** Which cluster a store belongs to, which leader it obeys, and which /minver it believes. */
export class Fencing {
  /** Durable only from registration on. Before that, the new leader counts on nothing that this store holds. */
  private highestEpoch = 0n;

  constructor(
    private readonly index: EntryIndex,
    private readonly oracle: OracleFollower,
  ) {}

  async followOracle(signal: AbortSignal): Promise<never> {
    for (;;) {
      const { view } = this.oracle;
      // If this fails, the next registration or sweep asks again.
      await this.learnFromOracle().catch(ignore);
      await this.oracle.changes.until(() => this.oracle.view !== view, { signal });
    }
  }

  /** Rule 12 (identity): joins the oracle's cluster if the store is new, and learns /minver from its own alone. */
  async learnFromOracle(): Promise<void> {
    const { roster, minver } = this.oracle.view;
    if (!roster) return;
    const seen = this.index.state.seen ?? { ...NOTHING_SEEN, clusterId: roster.clusterId };
    if (roster.clusterId !== seen.clusterId) return;
    // Rule 13 (vouching): anything higher would expire live files, and may have been written by someone else.
    const believable = minver <= this.index.state.watermarkVersion;
    // A new term is taken only from the leader, in one piece: the znodes are not read at one moment.
    const stores = roster.termId === seen.termId ? seenPartsOf(roster) : {};
    await this.remember({ ...seen, ...stores, minver: believable ? minver : seen.minver });
  }

  /** For a store that has missed a round, or is new. It takes the word of both the leader and the oracle. */
  async learnFromLeader(leader: NameServerClient, address: string, signal: AbortSignal): Promise<void> {
    const { storeId, seen, watermarkVersion } = this.index.state;
    const { roster, minver } = this.oracle.view;
    if (!seen || roster?.clusterId !== seen.clusterId || minver <= seen.minver) return;
    const request = {
      clusterId: seen.clusterId,
      storeId,
      address,
      believed: maxVersion(seen.minver, watermarkVersion),
    };
    const confirmed = await leader.confirmMinver(request, { signal, timeoutMs: CONFIRM_TIMEOUT_MS });
    const news = { ...seen, minver: confirmed.minver < minver ? confirmed.minver : minver };
    const spared = sparedFromWire(confirmed.spared);
    await (spared.length > 0 ? this.index.commit("spare", { spared, seen: news }) : this.remember(news));
  }

  async remember(news: SeenState): Promise<void> {
    const { seen } = this.index.state;
    if (!seen || isNews(seen, news)) await this.index.commit("remember", news);
  }

  /**
   * Rule 9 (fencing): refuses a deposed leader, and any version that no leader can have handed out.
   * A higher epoch or version is checked with the oracle, so that no request can raise either.
   */
  async admit(term: Term | undefined, version: bigint): Promise<void> {
    if (this.isAhead(term, version)) await this.oracle.refresh();
    const { seen } = this.index.state;
    if (!seen) throw new CairnError("unavailable", "The store has not joined a cluster yet; start a nameserver.");
    if (term && term.clusterId !== seen.clusterId)
      throw new CairnError("unavailable", "The store belongs to another cluster.");
    const { epoch, maxver } = this.limits();
    if (term && term.epoch !== epoch)
      throw new CairnError("unavailable", `The request is from epoch ${term.epoch}, but the leader's is ${epoch}.`);
    if (version > maxver)
      throw new CairnError("invalid", `The version ${version} is above /maxver (${maxver}); get one from the leader.`);
  }

  private isAhead(term: Term | undefined, version: bigint): boolean {
    const { epoch, maxver } = this.limits();
    return version > maxver || (term !== undefined && term.epoch > epoch);
  }

  private limits(): { epoch: bigint; maxver: bigint } {
    const seen = this.index.state.seen ?? NOTHING_SEEN;
    const { view } = this.oracle;
    const ours = view.roster !== undefined && view.roster.clusterId === seen.clusterId;
    this.highestEpoch = maxVersion(maxVersion(this.highestEpoch, seen.epoch), ours ? view.roster.epoch : 0n);
    return { epoch: this.highestEpoch, maxver: maxVersion(seen.maxver, ours ? view.maxver : 0n) };
  }
}

const NOTHING_SEEN: SeenState = {
  clusterId: "",
  epoch: 0n,
  termId: "",
  rosterSerial: 0n,
  storeIds: [],
  replicas: 0,
  quorum: 0,
  minver: 0n,
  maxver: 0n,
};
