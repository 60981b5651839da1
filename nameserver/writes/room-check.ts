import { ignore, SharedRun } from "../../core/async.js";
import type { EntryId } from "../../core/entry.js";
import { CairnError, hasCode, quote } from "../../core/errors.js";
import { isWriteQuorum } from "../../core/quorum.js";
import { diskFromWire } from "../../proto/convert.js";
import type { DoCreateRequest } from "../../proto/gen/cairn/v1/nameserver_pb.js";
import type { Revision } from "../namespace/namespace.js";
import { hasRoom } from "../placement/placement.js";
import type { Repair } from "../repair/repair.js";
import type { LeaderView } from "../view/leader-view.js";
import type { Member } from "../view/member.js";

const STORE_TIMEOUT_MS = 1000;

/** What the leader knows of a store's room may be a heartbeat old, so it asks before it answers `no_space`. */
export class RoomCheck {
  private readonly refresh = new SharedRun(() => this.askAll());

  constructor(
    private readonly view: LeaderView,
    private readonly repair: Repair,
  ) {}

  /** Wraps the handler that chooses chains. */
  placing<Context, T>(
    place: (request: DoCreateRequest, context: Context) => Promise<T>,
  ): (request: DoCreateRequest, context: Context) => Promise<T> {
    return async (request, context) => {
      // A write that has met full stores has shown the figures to be wrong already.
      if (request.full.length === 0) {
        try {
          return await place(request, context);
        } catch (error) {
          if (!hasCode(error, "no_space")) throw error;
        }
      }
      await this.refresh.run();
      return place(request, context);
    };
  }

  /** For a write that repair could not settle. Fails if that is for lack of room, which no waiting would cure. */
  async refuseIfStranded(id: EntryId): Promise<void> {
    if (!this.unsettled(id)) return;
    const asked = this.refresh.run();
    // The client asks again, and is then judged by the answers.
    if (!this.isStranded(id)) return;
    await asked;
    if (this.isStranded(id))
      throw new CairnError("no_space", `Too few stores have room for ${quote(id.path)}; delete files or add a store.`);
  }

  private unsettled({ path, revision }: EntryId): Revision<Member> | undefined {
    const winner = this.view.namespace.winner(path);
    return winner?.entry.revision === revision && !winner.settled && !winner.entry.tombstone ? winner : undefined;
  }

  private isStranded(id: EntryId): boolean {
    const { members, quorum } = this.view;
    const write = this.unsettled(id);
    // A copy that is under way has taken some of the room that it needs.
    if (!write || members.away.length > 0 || this.repair.busy) return false;
    const possible = members.registered.filter(
      (store) => write.holders.includes(store) || hasRoom(store, write.entry.size),
    );
    return !isWriteQuorum(possible, quorum);
  }

  /** Suspect stores are not waited for. */
  private async askAll(): Promise<void> {
    const answers = this.view.members.registered.map((store) => ({ store, answer: ask(store).catch(ignore) }));
    await Promise.all(answers.flatMap(({ store, answer }) => (store.suspect ? [] : [answer])));
  }
}

async function ask(store: Member): Promise<void> {
  const { runId, disk } = await store.client.stats({}, { signal: store.signal, timeoutMs: STORE_TIMEOUT_MS });
  if (runId === store.runId) store.noteDisk(diskFromWire(disk));
}
