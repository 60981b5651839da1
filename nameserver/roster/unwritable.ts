// A store whose index takes no commit can still be read, but it can be neither sealed nor swept, so no round ends while
// it is a member. It is treated like one that has gone silent, unless it is needed.
import { isWriteQuorum, reachesEveryFile } from "../../core/quorum.js";
import { soundHolders } from "../namespace/namespace.js";
import { attempt, type BackgroundTask, type Rest } from "../view/background.js";
import { inBatches } from "../view/batches.js";
import type { LeaderView } from "../view/leader-view.js";
import type { Member } from "../view/member.js";

/** Whether writes and collection could go on without the store, and no file is known to be waiting for one. */
export function canDoWithout(view: LeaderView, id: string): boolean {
  const others = view.members.registered.filter((member) => member.id !== id);
  const writable = others.filter(({ disk }) => !disk.unwritable);
  const otherIds = others.map((member) => member.id);
  return (
    view.complete &&
    view.namespace.withoutSoundCopyCount === 0 &&
    isWriteQuorum(writable, view.quorum) &&
    reachesEveryFile(view.znodes.roster, otherIds)
  );
}

export class UnwritableStores implements BackgroundTask {
  readonly name = "unwritable stores";

  constructor(private readonly view: LeaderView) {}

  isDue(): boolean {
    return this.view.members.registered.some(({ disk }) => disk.unwritable);
  }

  async step(): Promise<Rest> {
    const { view } = this;
    const member = view.members.registered.find((store) => this.mayDrop(store));
    if (member) await attempt(view, this.name, (signal) => this.dropUnlessNeeded(member, signal));
    return { ms: view.settings.heartbeatMs / 4 };
  }

  private mayDrop({ id, unwritableMs }: Member): boolean {
    const { view } = this;
    return unwritableMs >= 2 * view.settings.heartbeatMs && view.gates.inCommand && canDoWithout(view, id);
  }

  private async dropUnlessNeeded(member: Member, signal: AbortSignal): Promise<void> {
    const { namespace, members, runtime } = this.view;
    const isOnlyThere = (path: string): boolean => {
      const winner = namespace.winner(path);
      const sound = winner ? soundHolders(winner) : [];
      return sound.length === 1 && sound[0] === member;
    };
    // Repair is about to copy such a file from it.
    for await (const paths of inBatches(namespace.fewestCopiesFirst(2), runtime.clock, signal))
      if (paths.some(isOnlyThere)) return;
    signal.throwIfAborted();
    if (!this.mayDrop(member)) return;
    const { problem = "" } = member.disk;
    members.drop(member, problem);
    members.showRefusal(member.id, member.address, problem);
  }
}
