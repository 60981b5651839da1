// The cluster as a file system. It knows nothing of the binding. Paths are those inside the mount, and begin with "/".
import { constants } from "node:fs";
import type { Context } from "../client/connection/context.js";
import { parentOf } from "../client/folders/paths.js";
import { type Space, TreeCalls } from "../client/tree-calls.js";
import type { Cairn } from "../client/types/types.js";
import type { Status } from "./attributes.js";
import { Refusal } from "./errors.js";
import { Files } from "./files.js";
import { Handles, type Opened } from "./handles.js";
import { type Cause, HiddenFiles } from "./hidden-files.js";
import { Lookups } from "./lookups.js";
import { isHiddenName } from "./names.js";
import type { Changes } from "./open-file.js";
import { SpoolSpace } from "./spool.js";
import { type Child, Tree, type TreeSettings } from "./tree.js";

export interface MountSettings extends TreeSettings {
  readonly readOnly: boolean;
  readonly atMs?: number;
  readonly cacheMs: number;
  readonly spoolDirectory: string;
  readonly spoolLimitBytes: number;
  /** Told of every failure whose errno alone does not say why. */
  readonly onFailure: (path: string, error: unknown) => void;
}

/** `caller` is the id of the thread that makes a call. */
export class FileSystem {
  readonly handles: Handles;
  readonly space: SpoolSpace;
  private readonly calls: TreeCalls;
  private readonly files: Files;
  private readonly tree: Tree;
  private readonly hidden: HiddenFiles;
  private readonly renames = new Set<Promise<void>>();
  private isClosing = false;

  constructor(
    cairn: Cairn,
    context: Context,
    readonly settings: MountSettings,
  ) {
    this.calls = new TreeCalls(context, settings.atMs);
    this.space = new SpoolSpace(settings.spoolDirectory, settings.spoolLimitBytes);
    const lookups = new Lookups(this.calls, settings);
    this.files = new Files(this.calls, this.space, lookups);
    this.tree = new Tree(this.calls, lookups, this.files, settings);
    this.hidden = new HiddenFiles(this.tree, this.files, lookups, settings.onFailure);
    this.handles = new Handles(cairn, this.tree, this.files);
  }

  async status(path: string, caller: number): Promise<Status> {
    return isHiddenName(path) ? this.hidden.fileAt(path).status : this.tree.status(await this.reach(path, caller));
  }

  async children(path: string, caller: number): Promise<Child[]> {
    const stored = await this.reach(path, caller);
    // The kernel lets no listing come between the two halves of a rename.
    await this.hidden.settle((removal) => parentOf(removal.path) === `${stored}/`);
    return this.tree.children(stored);
  }

  async readLink(path: string, caller: number): Promise<string> {
    return this.tree.readLink(await this.reach(path, caller));
  }

  /** With a `mode`, it makes the file if there is none. */
  async open(path: string, caller: number, flags: number, mode?: number): Promise<Opened> {
    const { O_RDWR, O_TRUNC, O_WRONLY } = constants;
    if (mode !== undefined || flags & (O_RDWR | O_TRUNC | O_WRONLY)) this.checkWritable();
    if (isHiddenName(path)) throw new Refusal(mode === undefined ? "ESTALE" : "EPERM");
    return this.handles.open(await this.reach(path, caller), flags, mode);
  }

  async change(path: string, caller: number, changes: Changes): Promise<void> {
    this.checkWritable();
    await (isHiddenName(path)
      ? this.hidden.fileAt(path).change(changes)
      : this.tree.change(await this.reach(path, caller), changes));
  }

  async makeFolder(path: string, caller: number, mode: number): Promise<void> {
    await this.tree.makeFolder(await this.reachToChange(path, caller), mode);
  }

  async makeLink(path: string, caller: number, target: string): Promise<void> {
    await this.tree.makeLink(await this.reachToChange(path, caller), target);
  }

  async remove(path: string, caller: number): Promise<void> {
    await (isHiddenName(path) ? this.hidden.forget(path) : this.tree.remove(await this.reachToChange(path, caller)));
  }

  async removeFolder(path: string, caller: number): Promise<void> {
    await this.tree.removeFolder(await this.reachToChange(path, caller));
  }

  /** Takes its name from a file that is open. */
  async hide(path: string, name: string, caller: number, cause: Cause): Promise<void> {
    if (parentOf(path) !== parentOf(name)) throw new Refusal("EPERM");
    await this.hidden.hide(await this.reachToChange(path, caller), name, caller, cause);
  }

  async rename(from: string, to: string, caller: number, mayReplace: boolean): Promise<void> {
    const [source, target] = [this.storedPathOf(from), this.storedPathOf(to)];
    if (!this.hidden.isReplacing(target, caller)) this.checkWritable();
    const renaming = this.hidden.replacing(target, caller, async () => {
      await this.hidden.untilEnded(
        ({ path }) => path === source || [source, target].some((one) => path.startsWith(`${one}/`)),
      );
      await this.tree.rename(source, target, mayReplace);
    });
    this.renames.add(renaming);
    await renaming.finally(() => this.renames.delete(renaming));
  }

  /** Names are stored as soon as they change, but for the delete of a file that is still open. */
  settle(caller: number): Promise<void> {
    return this.hidden.settle((removal) => removal.caller === caller);
  }

  async store(handle: number, caller: number, by: "close" | "fsync"): Promise<void> {
    await this.settle(caller);
    await this.hidden.untilDecided(this.handles.fileOf(handle));
    await this.handles.store(handle, by);
  }

  room(): Promise<Space> {
    return this.calls.space(`${this.settings.root}/`);
  }

  checkWritable(): void {
    if (this.settings.readOnly || this.isClosing) throw new Refusal("EROFS");
  }

  /** Refuses further changes, and stores what is pending. Resolves to whether all of that worked. */
  async close(): Promise<boolean> {
    this.isClosing = true;
    await this.hidden.untilEnded(() => true);
    await Promise.allSettled(this.renames);
    const stored = this.files.open.map((file) =>
      file.store("close").then(
        () => true,
        (error: unknown) => (this.settings.onFailure(file.path, error), false),
      ),
    );
    return !(await Promise.all(stored)).includes(false);
  }

  private storedPathOf(path: string): string {
    return path === "/" ? this.settings.root : this.settings.root + path;
  }

  /** Gives the cluster's path, once the deletes are done that the caller would otherwise notice. */
  private async reach(path: string, caller: number): Promise<string> {
    const stored = this.storedPathOf(path);
    await this.settle(caller);
    // Another's may be the first half of a rename.
    await this.hidden.untilEnded((removal) => removal.path === stored);
    return stored;
  }

  private async reachToChange(path: string, caller: number): Promise<string> {
    this.checkWritable();
    if (isHiddenName(path)) throw new Refusal("EPERM");
    const stored = await this.reach(path, caller);
    await this.hidden.untilEnded((removal) => removal.path.startsWith(`${stored}/`));
    return stored;
  }
}
