// libfuse does not unlink a file that is open, or rename another over it. It first renames it to a hidden name, which it
// unlinks at the last close. Cairn keeps that name to itself. Unless the call is known to be an unlink, the file stays in
// the cluster for a moment, so that a rename which follows replaces it in one write.
import { posix } from "node:path";
import { type Deferred, deferred } from "../core/async.js";
import { hasCode } from "../core/errors.js";
import { Refusal } from "./errors.js";
import type { Files } from "./files.js";
import type { Lookups } from "./lookups.js";
import type { OpenFile } from "./open-file.js";
import type { Tree } from "./tree.js";

/** A rename follows at once, but for a pause of this process. */
const PATIENCE_MS = 250;

/** The system call that hides a file. */
export type Cause = "unlink" | "rename" | "unknown";

interface Removal {
  readonly path: string;
  readonly files: readonly OpenFile[];
  readonly caller: number;
  readonly cause: Cause;
  /** Undefined if the cluster does not have the file. */
  readonly revision: bigint | undefined;
  readonly timer: NodeJS.Timeout;
  readonly ended: Deferred<void>;
  isEnding?: boolean;
}

export class HiddenFiles {
  /** By the last part of the name, since its folder may be renamed. */
  private readonly byName = new Map<string, OpenFile>();
  private readonly removals = new Map<string, Removal>();
  private sweepAt = 1;

  constructor(
    private readonly tree: Tree,
    private readonly files: Files,
    private readonly lookups: Lookups,
    private readonly onFailure: (path: string, error: unknown) => void,
  ) {}

  fileAt(name: string): OpenFile {
    const file = this.byName.get(posix.basename(name));
    if (!file) throw new Refusal("ENOENT");
    return file;
  }

  async hide(path: string, name: string, caller: number, cause: Cause): Promise<void> {
    const [open] = this.files.allAt(path);
    if (cause === "unlink") {
      await open?.takeIn();
      await this.tree.remove(path);
    } else await this.tree.mutexes.run([path], () => this.beginRemoval(path, caller, cause));
    if (open) this.remember(name, open);
  }

  async forget(name: string): Promise<void> {
    const file = this.byName.get(posix.basename(name));
    this.byName.delete(posix.basename(name));
    if (file) await this.untilDecided(file);
  }

  /** Between the two halves of a rename, it is not yet known whether the file loses its name. */
  untilDecided(file: OpenFile): Promise<void> {
    return this.untilEnded(({ files }) => files.includes(file));
  }

  isReplacing(path: string, caller: number): boolean {
    return this.removals.get(path)?.caller === caller;
  }

  /** Runs a rename onto the path, which takes the place of the delete that the same caller left there. */
  async replacing(path: string, caller: number, rename: () => Promise<void>): Promise<void> {
    const removal = this.removals.get(path);
    const own = removal?.caller === caller && !removal.isEnding ? removal : undefined;
    if (own) own.isEnding = true;
    try {
      await this.settle((other) => (other.path === path || other.caller === caller) && other !== own);
      await own?.files[0]?.takeIn();
      await rename();
    } catch (error) {
      own?.files.forEach((file) => file.abandon());
      throw error;
    } finally {
      if (own) this.end(own);
    }
  }

  /** Carries out the deletes that these are part of, since no rename can follow them any more. */
  settle(isOver: (removal: Removal) => boolean): Promise<void> {
    for (const removal of this.removals.values()) if (isOver(removal)) this.finish(removal);
    return this.untilEnded(isOver);
  }

  async untilEnded(isMeant: (removal: Removal) => boolean): Promise<void> {
    if (this.removals.size > 0)
      await Promise.all([...this.removals.values()].filter(isMeant).map(({ ended }) => ended.promise));
  }

  private async beginRemoval(path: string, caller: number, cause: Cause): Promise<void> {
    let revision: bigint | undefined;
    const files = await this.files.detach(path, async () => {
      const entry = await this.lookups.findFresh(path);
      revision = entry?.path === path ? entry.revision : undefined;
    });
    const timer = setTimeout(() => setImmediate(() => this.finish(removal)), PATIENCE_MS);
    const removal: Removal = { path, files, caller, cause, revision, timer, ended: deferred() };
    this.removals.set(path, removal);
  }

  private remember(name: string, file: OpenFile): void {
    // libfuse forgets to unlink a name if the last close came while it was being hidden.
    if (this.byName.size >= this.sweepAt) {
      for (const [old, { users }] of this.byName) if (users === 0) this.byName.delete(old);
      this.sweepAt = 2 * this.byName.size + 1;
    }
    this.byName.set(posix.basename(name), file);
  }

  private finish(removal: Removal): void {
    const { path, files, cause, revision } = removal;
    const abandon = (): void => files.forEach((file) => file.abandon());
    if (removal.isEnding) return;
    removal.isEnding = true;
    const remove = async (): Promise<void> => {
      // Its second half is late, or a program has chosen the hidden name itself.
      if (cause === "rename") return abandon();
      await files[0]?.takeIn();
      if (revision !== undefined) await this.tree.remove(path, revision);
    };
    void remove()
      .catch((error: unknown) => {
        if (hasCode(error, "condition_failed") || hasCode(error, "not_found")) return;
        abandon();
        this.onFailure(path, error);
      })
      .finally(() => this.end(removal));
  }

  private end(removal: Removal): void {
    clearTimeout(removal.timer);
    if (this.removals.get(removal.path) === removal) this.removals.delete(removal.path);
    removal.ended.resolve();
  }
}
