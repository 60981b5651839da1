import { ignore, sleep } from "../../core/async.js";
import type { BackgroundTask } from "../view/background.js";
import type { LeaderView } from "../view/leader-view.js";
import { COMMAND_TIMEOUT_MS, type Member } from "../view/member.js";

const RETRY_MS = 250;

/** Tells every store which folders are kept. Only speed depends on it: the leader makes up for a store that has not heard. */
export class Announcer implements BackgroundTask {
  readonly name = "kept folders";
  private readonly told = new WeakMap<Member, ReadonlyMap<string, boolean>>();
  private readonly beingTold = new WeakSet<Member>();

  constructor(private readonly view: LeaderView) {}

  /** Suspect stores apart. */
  get allHaveHeard(): boolean {
    return this.view.members.registered.every((store) => store.suspect || !this.needsTelling(store));
  }

  isDue(): boolean {
    const { folders, members, complete } = this.view;
    return complete && folders.own.size > 0 && members.registered.some((store) => this.isNext(store));
  }

  step(): Promise<undefined> {
    for (const store of this.view.members.registered) if (this.isNext(store)) void this.tell(store);
    return Promise.resolve(undefined);
  }

  private needsTelling(store: Member): boolean {
    return this.told.get(store) !== this.view.folders.kept;
  }

  private isNext(store: Member): boolean {
    return this.needsTelling(store) && !this.beingTold.has(store);
  }

  private async tell(store: Member): Promise<void> {
    const { folders, runtime, changes } = this.view;
    const { session, signal } = store;
    const { kept } = folders;
    // The others are as the folder above them, and there is no limit to how many of those there can be.
    const exceptions = [...kept].filter(
      ([folder, isKept]) => isKept !== (folder !== "/" && folders.isKept(folder.slice(0, -1))),
    );
    const named = (wanted: boolean): string[] =>
      exceptions.flatMap(([folder, isKept]) => (isKept === wanted ? folder : []));
    this.beingTold.add(store);
    try {
      const request = { session, kept: named(true), unkept: named(false) };
      await store.client.keepFolders(request, { signal, timeoutMs: COMMAND_TIMEOUT_MS });
      this.told.set(store, kept);
    } catch {
      await sleep(runtime.clock, RETRY_MS, signal).catch(ignore);
    }
    this.beingTold.delete(store);
    changes.notify();
  }
}
