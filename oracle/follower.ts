import { Mutex, Notifier, sleep } from "../core/async.js";
import { CairnError, hasCode } from "../core/errors.js";
import type { Runtime } from "../core/runtime.js";
import type { Oracle, OracleSession } from "./oracle.js";
import { ORACLE_RETRY_MS, withSessions } from "./sessions.js";
import { LEADER, MAXVER, MINVER, parseCounter, parseLeader, parseRoster, ROSTER, type Roster } from "./znodes.js";

/** The four znodes, read one after another: each was true at some moment, but not all at the same one. */
export interface OracleView {
  readonly leader?: string;
  readonly roster?: Roster;
  readonly minver: bigint;
  readonly maxver: bigint;
}

/** Keeps a view of the oracle up to date, through lost connections and expired sessions. */
export class OracleFollower {
  readonly changes: Notifier;
  private latest: OracleView = { minver: 0n, maxver: 0n };
  private watcher: ZnodeWatcher | undefined;
  private nextRefresh: Promise<void> | undefined;
  private readonly reading = new Mutex();

  constructor(
    private readonly runtime: Runtime,
    private readonly oracle: Oracle,
  ) {
    this.changes = new Notifier(runtime.clock);
  }

  /** The last view read. It stays as it is while the oracle is out of reach. */
  get view(): OracleView {
    return this.latest;
  }

  run(first: OracleSession, signal: AbortSignal): Promise<void> {
    return withSessions(this.runtime, this.oracle, first, signal, (session, ended) => this.follow(session, ended));
  }

  /** Brings the view up to every write that was made before this call. Concurrent callers share one round trip. */
  refresh(): Promise<void> {
    return (this.nextRefresh ??= this.reading.run(async () => {
      this.nextRefresh = undefined;
      const { watcher } = this;
      if (!watcher) throw new CairnError("unavailable", `There is no session with ${this.oracle.description}.`);
      await watcher.session.sync();
      await this.read(watcher);
    }));
  }

  private async follow(session: OracleSession, signal: AbortSignal): Promise<void> {
    const watcher = (this.watcher = new ZnodeWatcher(session, this.changes));
    for (;;) {
      await this.changes.until(() => watcher.outdated, { signal });
      try {
        await this.reading.run(() => this.read(watcher));
      } catch (error) {
        if (hasCode(error, "invalid")) this.runtime.log.error({ cause: error.message }, "the oracle is unreadable");
        else await sleep(this.runtime.clock, ORACLE_RETRY_MS, signal);
      }
    }
  }

  private async read(watcher: ZnodeWatcher): Promise<void> {
    const [leader, roster, minver, maxver] = await Promise.all(PATHS.map((path) => watcher.get(path)));
    this.latest = {
      leader: leader === undefined ? undefined : parseLeader(leader),
      roster: roster === undefined ? undefined : parseRoster(roster),
      minver: parseCounter(MINVER, minver ?? "0"),
      maxver: parseCounter(MAXVER, maxver ?? "0"),
    };
    this.changes.notify();
  }
}

const PATHS = [LEADER, ROSTER, MINVER, MAXVER];

/** Keeps exactly one watch on each znode. */
class ZnodeWatcher {
  private readonly watched = new Set<string>();

  constructor(
    readonly session: OracleSession,
    private readonly changes: Notifier,
  ) {}

  get outdated(): boolean {
    return this.watched.size < PATHS.length;
  }

  async get(path: string): Promise<string | undefined> {
    const onChange = this.watched.has(path) ? undefined : (): void => this.unwatch(path);
    this.watched.add(path);
    try {
      return (await this.session.get(path, onChange))?.data;
    } catch (error) {
      // The whole view must be read again, even if this znode's watch still stands.
      this.unwatch(path);
      throw error;
    }
  }

  private unwatch(path: string): void {
    this.watched.delete(path);
    this.changes.notify();
  }
}
