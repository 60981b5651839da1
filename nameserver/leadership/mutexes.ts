import { KeyedMutex, Mutex } from "../../core/async.js";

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
  readonly paths = new KeyedMutex();
  /** Held by a round of collection, while copies are dropped, and for the last step of a drain or of a higher quorum. */
  readonly removal = new Mutex();
  /** Held for every write to /minver or /roster, and for the start of every registration. */
  readonly roster = new Mutex();
}
