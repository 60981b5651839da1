import { awaitCopies, entriesShortOf } from "../view/await-copies.js";
import { attempt, type BackgroundTask, type Rest } from "../view/background.js";
import type { LeaderView } from "../view/leader-view.js";

const RETRY_MS = 1000;

/** Rule 2 (roster): takes missing stores off the roster once no winner depends on them. */
export class WriteOffs implements BackgroundTask {
  readonly name = "write-offs";

  constructor(private readonly view: LeaderView) {}

  isDue(): boolean {
    const { members, znodes, gates } = this.view;
    return members.registered.length < znodes.roster.stores.length && gates.mayWriteOff;
  }

  async step(): Promise<Rest> {
    if (this.isDue()) await attempt(this.view, this.name, (signal) => this.writeOff(signal));
    return { ms: RETRY_MS, untilMembersChange: true };
  }

  private async writeOff(signal: AbortSignal): Promise<void> {
    const { view } = this;
    const { away } = view.members;
    if ((await awaitCopies(view, entriesShortOf(view, view.quorum.size), signal)) !== undefined) return;
    await view.mutexes.roster.run(async () => {
      signal.throwIfAborted();
      await view.members.takeOffRoster(away);
    });
    view.runtime.log.info({ stores: away }, "wrote stores off the roster");
    view.changes.notify();
  }
}
