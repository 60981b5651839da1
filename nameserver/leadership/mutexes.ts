import { deferred, Mutex } from "../../core/async.js";

/**
 * Rule 5 (quiet): the leader's mutexes. Whoever needs more than one takes them in this order, so none can deadlock:
 *
 * 1. `history` or `credentials`
 * 2. `paths`
 * 3. The queue of one path's writes, in `writes/granting.ts`. A conditional write may run a round while it waits there.
 * 4. `removal`
 * 5. `roster`
 */
export class Mutexes {
  /** Held while a setting is changed, and while something is removed on the word of one. */
  readonly history = new Mutex();
  /** Held while the list of named tokens and keys is changed. */
  readonly credentials = new Mutex();
  /** Held while a path's versions are changed or purged. */
  readonly paths = new PathMutexes();
  /** Held by a round of collection, while copies are dropped, and for the last step of a drain or of a higher quorum. */
  readonly removal = new Mutex();
  /** Held for every write to /minver or /roster, and for the start of every registration. */
  readonly roster = new Mutex();
}

class PathMutexes {
  private readonly lastInLine = new Map<string, Promise<void>>();

  /** It joins the lines of all the paths at one moment, so their order does not matter. */
  async run<T>(paths: Iterable<string>, work: () => Promise<T>): Promise<T> {
    const wanted = [...new Set(paths)];
    const ahead = wanted.flatMap((path) => this.lastInLine.get(path) ?? []);
    const turn = deferred();
    for (const path of wanted) this.lastInLine.set(path, turn.promise);
    try {
      await Promise.all(ahead);
      return await work();
    } finally {
      for (const path of wanted) if (this.lastInLine.get(path) === turn.promise) this.lastInLine.delete(path);
      turn.resolve();
    }
  }
}
