// libfuse does not unlink a file that is open, or rename another over it. It first renames it to a hidden name, which it
// unlinks at the last close. Cairn keeps that name to itself. Unless the call is known to be an unlink, the file stays in
// the cluster for a moment: a rename that follows replaces it in one write, and otherwise it is deleted.
import { deferred } from "../core/async.js";
import { hasCode } from "../core/errors.js";
import type { Status } from "./attributes.js";
import { Refusal } from "./errors.js";
import type { Files } from "./files.js";
import type { Lookups } from "./lookups.js";
import type { OpenFile } from "./open-file.js";
import type { Tree } from "./tree.js";

/** A rename follows at once, but for a pause of this process. */
const PATIENCE_MS = 250;

interface Hidden {
  readonly path: string;
  readonly file: OpenFile | undefined;
  readonly status: Status;
}

interface Removal extends Hidden {
  readonly caller: number;
  /** Undefined if the cluster does not have the file. */
  readonly revision: bigint | undefined;
  readonly timer: NodeJS.Timeout;
  ending?: Promise<void>;
}

export function isHiddenName(path: string): boolean {
  return /\/\.fuse_hidden[\da-f]{16}$/.test(path);
}

export class HiddenFiles {
  private readonly byName = new Map<string, Hidden>();
  private readonly removals = new Map<string, Removal>();
  private sweepAt = 1;

  constructor(
    private readonly tree: Tree,
    private readonly files: Files,
    private readonly lookups: Lookups,
    private readonly onFailure: (path: string, error: unknown) => void,
  ) {}

  fileAt(name: string): OpenFile | undefined {
    return this.byName.get(name)?.file;
  }

  statusOf(name: string): Status {
    const hidden = this.byName.get(name);
    if (!hidden) throw new Refusal("ENOENT");
    return hidden.file?.status ?? hidden.status;
  }

  async unlink(path: string, name: string, status: Status): Promise<void> {
    const file = this.files.at(path);
    await file?.takeIn();
    await this.tree.remove(path);
    this.remember(name, { path, file, status });
  }

  hide(path: string, name: string, caller: number, status: Status): Promise<void> {
    return this.tree.mutexes.run([path], async () => {
      const file = await this.files.detach(path);
      const entry = await this.lookups.findFresh(path);
      const revision = entry?.path === path ? entry.revision : undefined;
      const timer = setTimeout(() => setImmediate(() => void this.finish(removal)), PATIENCE_MS);
      const removal: Removal = { path, file, status, caller, revision, timer };
      this.remember(name, removal);
      this.removals.set(path, removal);
    });
  }

  async forget(name: string): Promise<void> {
    const hidden = this.byName.get(name);
    this.byName.delete(name);
    await this.settle((removal) => removal === hidden);
  }

  /** Runs a rename onto the path, which takes the place of the delete that the same caller left there. */
  async replacing(path: string, caller: number, rename: () => Promise<void>): Promise<void> {
    const removal = this.removals.get(path);
    const isOwn = removal?.caller === caller && !removal.ending;
    const over = deferred();
    if (isOwn) removal.ending = over.promise;
    try {
      await this.settle((other) => (other.path === path || other.caller === caller) && !(isOwn && other === removal));
      if (isOwn) await removal.file?.takeIn();
      await rename();
    } finally {
      if (isOwn) this.end(removal);
      over.resolve();
    }
  }

  /** Carries out the deletes that these are part of, since no rename can follow them any more. */
  async settle(isOver: (removal: Removal) => boolean): Promise<void> {
    if (this.removals.size > 0)
      await Promise.all([...this.removals.values()].filter(isOver).map((one) => this.finish(one)));
  }

  private remember(name: string, hidden: Hidden): void {
    // libfuse forgets to unlink a name if the last close came while it was being hidden.
    if (this.byName.size >= this.sweepAt) {
      for (const [old, { file }] of this.byName) if (!file?.users) this.byName.delete(old);
      this.sweepAt = 2 * this.byName.size + 1;
    }
    this.byName.set(name, hidden);
  }

  private finish(removal: Removal): Promise<void> {
    const { path, file, revision } = removal;
    const remove = async (): Promise<void> => {
      await file?.takeIn();
      if (revision !== undefined) await this.tree.remove(path, revision);
    };
    return (removal.ending ??= remove()
      .catch((error: unknown) => (hasCode(error, "condition_failed") ? undefined : this.onFailure(path, error)))
      .finally(() => this.end(removal)));
  }

  private end(removal: Removal): void {
    clearTimeout(removal.timer);
    if (this.removals.get(removal.path) === removal) this.removals.delete(removal.path);
  }
}
