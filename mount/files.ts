import type { TreeCalls } from "../client/tree-calls.js";
import { ignore } from "../core/async.js";
import type { Attributes, Entry } from "../core/entry.js";
import { CairnError } from "../core/errors.js";
import { errnoOf, Refusal } from "./errors.js";
import type { Lookups } from "./lookups.js";
import { type FileParts, OpenFile } from "./open-file.js";
import type { SpoolSpace } from "./spool.js";

export const ABSENT = { absent: true, revision: 0n };

export type Access = "read" | "write";

/** The files that are open. The caller of a method that takes a path holds that path's mutex. */
export class Files {
  private readonly byPath = new Map<string, OpenFile>();
  private readonly all = new Set<OpenFile>();
  private readonly replaced = new Set<OpenFile>();
  private readonly parts: FileParts;

  constructor(
    calls: TreeCalls,
    space: SpoolSpace,
    private readonly lookups: Lookups,
  ) {
    this.parts = { calls, space, onStored: (entry) => lookups.note(entry.path, entry) };
  }

  get open(): OpenFile[] {
    return [...this.all];
  }

  at(path: string): OpenFile | undefined {
    const file = this.byPath.get(path);
    if (!file?.isStale) return file;
    this.byPath.delete(path);
    this.replaced.add(file);
    return undefined;
  }

  /** Like `at`, once the cluster has said that the file is still at that revision. */
  async currentAt(path: string, fresh: boolean): Promise<OpenFile | undefined> {
    const file = this.at(path);
    const look = (): Promise<Entry | undefined> => (fresh ? this.lookups.findToOpen(path) : this.lookups.find(path));
    if (file && (fresh || !file.isDirty)) await file.compareWith(look);
    return this.at(path);
  }

  /** The latest first, and then the earlier revisions that programs still have open. */
  allAt(path: string): OpenFile[] {
    const file = this.at(path);
    return [...(file ? [file] : []), ...[...this.replaced].filter((one) => one.path === path && !one.isDetached)];
  }

  /** The latest revision, until it is released. */
  async acquire(path: string, access: Access): Promise<OpenFile> {
    const file = await this.currentAt(path, true);
    if (file) return this.use(file, access);
    const entry = await this.lookups.findToOpen(path);
    if (entry?.path !== path) throw new Refusal(entry ? "EISDIR" : "ENOENT");
    return this.use(new OpenFile(this.parts, path, entry), access);
  }

  /** A file that takes the place of any other once it is stored. */
  begin(path: string, attributes: Attributes): OpenFile {
    return this.use(this.at(path) ?? new OpenFile(this.parts, path, undefined, attributes), "write");
  }

  /** Makes an empty file in the cluster. Resolves to undefined if there is a file already. */
  async create(path: string, attributes: Attributes, access: Access): Promise<OpenFile | undefined> {
    if (await this.currentAt(path, true)) return undefined;
    const write = { attributes: () => attributes, precondition: ABSENT };
    const entry = await this.parts.calls.entries.write(path, "", write).catch((error: unknown) => {
      if (errnoOf(error) !== "ESTALE") throw error;
    });
    if (!entry) return undefined;
    this.parts.onStored(entry);
    return this.use(new OpenFile(this.parts, path, entry), access);
  }

  /** What is still pending is stored, such as what was written through a mapping after the close. */
  async release(file: OpenFile, access: Access): Promise<void> {
    try {
      if (access === "write") await file.endWriter();
    } finally {
      if (--file.users === 0) {
        if (this.byPath.get(file.path) === file) this.byPath.delete(file.path);
        for (const set of [this.all, this.replaced]) set.delete(file);
        await file.discard();
      }
    }
  }

  /** Takes the name from whichever files are open under it, unless `remove` fails. Resolves to them. */
  async detach(path: string, remove: () => Promise<unknown>): Promise<OpenFile[]> {
    const open = this.allAt(path);
    // None may be stored meanwhile.
    await open.reduce<typeof remove>((next, file) => () => file.detach(next), remove)();
    this.byPath.delete(path);
    return open;
  }

  /** Stores what is open at `from`, has `move` move it, and gives it the name of whatever was at `to`. */
  async move(from: string, to: string, move: () => Promise<Entry>): Promise<void> {
    const [file, open] = [this.at(from), this.allAt(from)];
    const tryMove = (): Promise<Entry> =>
      move().catch((error: unknown) => {
        // If it has moved, a writer would make the old name anew, and a second try put that over the whole file.
        if (error instanceof CairnError && error.outcomeUnknown)
          for (const one of open) if (one.writers > 0) one.makeStale(error);
        throw error;
      });
    const moveLatest = (): Promise<unknown> => (file ? file.moveTo(to, tryMove) : tryMove());
    const earlier = open.filter((one) => one !== file);
    await this.detach(
      to,
      earlier.reduce((next, one) => () => one.follow(to, next), moveLatest),
    );
    this.byPath.delete(from);
    if (file?.users) this.byPath.set(to, file);
    // Overtaken appends follow, unless that would make a current file stale. Their writers hear of a failure at close.
    if (!this.at(to)) for (const one of open) if (one.takesAppends) await one.storeAppends().catch(ignore);
  }

  /** Those below a folder that the cluster does not have yet. */
  unstoredIn(folder: string): OpenFile[] {
    return [...this.byPath.values()].filter(({ base, path }) => !base && path.startsWith(folder));
  }

  private use(file: OpenFile, access: Access): OpenFile {
    file.users++;
    if (access === "write") file.writers++;
    this.byPath.set(file.path, file);
    this.all.add(file);
    return file;
  }
}
