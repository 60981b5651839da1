// Names: looking them up, listing, making, moving and removing them. Paths are the cluster's, and a folder's has no final "/".
import { parentOf } from "../client/folders/paths.js";
import { LINK_TYPE, MAX_TARGET_BYTES } from "../client/local/links.js";
import type { TreeCalls } from "../client/tree-calls.js";
import { CONTENT_TYPE } from "../client/types/file-info.js";
import { ignore, KeyedMutex, mapConcurrently } from "../core/async.js";
import type { Attributes, Entry } from "../core/entry.js";
import { hasCode } from "../core/errors.js";
import { MAX_PATH_BYTES } from "../core/limits.js";
import { type Kind, ofType, type Status, statusOf, withMode } from "./attributes.js";
import { existsAlready, Refusal } from "./errors.js";
import { ABSENT, type Access, type Files } from "./files.js";
import type { Lookups } from "./lookups.js";
import { canBeListed, checkNewName } from "./names.js";
import type { Changes, OpenFile } from "./open-file.js";

const MOVES_AT_ONCE = 64;
const TRIES_PER_MOVE = 3;

export interface Child {
  readonly name: string;
  readonly kind: Kind;
}

export interface TreeSettings {
  /** The folder that is mounted. It is "" for the whole cluster. */
  readonly root: string;
  readonly contentTypeOf: (path: string) => string | undefined;
}

export class Tree {
  readonly mutexes = new KeyedMutex();
  /** The time of a folder that has no marker. */
  private readonly startedMs = Date.now();

  constructor(
    private readonly calls: TreeCalls,
    private readonly lookups: Lookups,
    private readonly files: Files,
    private readonly settings: TreeSettings,
  ) {}

  async status(path: string): Promise<Status> {
    const file = this.files.at(path) && (await this.mutexes.run([path], () => this.files.currentAt(path, false)));
    if (file) return file.status;
    const entry = path === "" ? undefined : await this.lookups.find(path);
    if (entry?.path === path || entry?.path === `${path}/`) return statusOf(entry);
    if (!entry && path !== this.settings.root) throw new Refusal("ENOENT");
    return statusOf({ path: `${path}/`, size: 0, attributes: {}, modifiedMs: this.startedMs });
  }

  /** It leaves out the names that no folder can hold, and a folder that has a file's name. */
  async children(path: string): Promise<Child[]> {
    const folder = `${path}/`;
    const [askedAtMs, unstored] = [performance.now(), this.files.unstoredIn(folder)];
    const kinds = new Map<string, Kind>();
    for (const entry of await this.calls.list({ prefix: folder, delimiter: "/" })) {
      const [name, { kind }] = [entry.path.slice(folder.length).replace(/\/$/, ""), statusOf(entry)];
      if (kind !== "folder") this.lookups.note(entry.path, entry, askedAtMs);
      if (canBeListed(name) && !kinds.has(name)) kinds.set(name, kind);
    }
    for (const file of unstored) if (parentOf(file.path) === folder) kinds.set(file.path.slice(folder.length), "file");
    return [...kinds].map(([name, kind]) => ({ name, kind }));
  }

  attributesOfNew(path: string, mode: number): Attributes {
    checkNewName(path);
    return withMode(ofType(this.settings.contentTypeOf(path)), mode, "file");
  }

  /** A file that is being written gets the change with its next revision. */
  async change(path: string, changes: Changes): Promise<void> {
    if ((await this.status(path)).kind === "folder") return this.changeFolder(path, changes);
    const open = this.files.at(path);
    // Appends would make a file anew that another client has moved or deleted.
    if (open?.hasOnlyAppends && !(await this.lookups.findFresh(path))) throw new Refusal("ENOENT");
    // With the change they would be refused if another client had appended too.
    await open?.storeAppends();
    await this.withFile(path, "write", async (file) => {
      const waits = file.isDirty && file.writers > 1 && changes.size === undefined;
      await file.change(changes);
      if (!waits) await file.store("close");
    });
  }

  async makeFolder(path: string, mode: number): Promise<void> {
    checkNewName(path);
    await this.writeNew(path, `${path}/`, "", withMode({}, mode, "folder"));
  }

  async makeLink(path: string, target: string): Promise<void> {
    checkNewName(path);
    if (target.includes("\ufffd")) throw new Refusal("EILSEQ");
    await this.writeNew(path, path, target, ofType(LINK_TYPE));
  }

  readLink(path: string): Promise<string> {
    return this.withFile(path, "read", async (file) => {
      const target = Buffer.alloc(Math.min(file.status.size, MAX_TARGET_BYTES));
      await file.read(0, target);
      if (file.status.kind !== "link" || target.length === 0 || target.includes(0)) throw new Refusal("EINVAL");
      return target.toString();
    });
  }

  /** With `only`, a revision that has taken its place stays. */
  remove(path: string, only?: bigint): Promise<void> {
    return this.mutexes.run([path], async () => {
      const remove = async (): Promise<void> => {
        await this.keepParent(path);
        await this.calls.entries.delete(path, only).finally(() => this.lookups.note(path, undefined));
      };
      await (only === undefined ? this.files.detach(path, remove) : remove());
    });
  }

  async removeFolder(path: string): Promise<void> {
    await this.requireEmpty(path);
    await this.keepParent(path);
    await this.calls.entries.delete(`${path}/`).finally(() => this.lookups.note(path, undefined));
  }

  async rename(from: string, to: string, mayReplace: boolean): Promise<void> {
    checkNewName(to);
    const { kind } = await this.status(from);
    await this.keepParent(from);
    await (kind === "folder" ? this.moveFolder(from, to, mayReplace) : this.moveFile(from, to, mayReplace));
  }

  /** The copy replaces the destination in one write, and the source is deleted after that. */
  private moveFile(from: string, to: string, mayReplace: boolean): Promise<void> {
    const { files, lookups, calls } = this;
    return this.mutexes.run([from, to], async () => {
      if (!mayReplace && files.at(to)) throw new Refusal("EEXIST");
      const move = async (): Promise<Entry> => {
        const options = { ifAbsent: !mayReplace, contentType: await this.typeAfterMove(from, to) };
        for (const path of [from, to]) lookups.note(path, undefined);
        const moved = await calls.move(from, to, options).catch(mayReplace ? undefined : existsAlready);
        lookups.note(from, undefined);
        lookups.note(to, moved);
        return moved;
      };
      await files.move(from, to, move);
    });
  }

  /** Editors and rsync write under a temporary name, so a type that came from the name follows the name. */
  private async typeAfterMove(from: string, to: string): Promise<string | undefined> {
    const [before, after] = [from, to].map(this.settings.contentTypeOf);
    if (before === after) return undefined;
    return (await this.lookups.find(from))?.attributes[CONTENT_TYPE] === before ? (after ?? "") : undefined;
  }

  /** File by file, and the markers last. After a failure it tries to move them back, or `mv` would put the rest inside them. */
  private async moveFolder(from: string, to: string, mayReplace: boolean): Promise<void> {
    if (await this.lookups.findFresh(to)) {
      if (!mayReplace) throw new Refusal("EEXIST");
      await this.requireEmpty(to);
    }
    const unstored = this.files.unstoredIn(`${from}/`);
    const paths = [
      ...new Set([...unstored, ...(await this.calls.list({ prefix: `${from}/` }))].map(({ path }) => path)),
    ];
    const moved = (path: string): string => to + path.slice(from.length);
    if (paths.some((path) => Buffer.byteLength(moved(path)) >= MAX_PATH_BYTES)) throw new Refusal("ENAMETOOLONG");
    if (paths.length === 0) throw new Refusal("ENOENT");
    const done: string[] = [];
    try {
      for (const markers of [false, true]) {
        const some = paths.filter((path) => path.endsWith("/") === markers);
        await mapConcurrently(some, MOVES_AT_ONCE, async (path) => {
          if (await this.moveIfThere(path, moved(path))) done.push(path);
        });
      }
    } catch (error) {
      await mapConcurrently(done, MOVES_AT_ONCE, (path) => this.moveFile(moved(path), path, false)).catch(ignore);
      throw error;
    } finally {
      this.lookups.forgetAll();
    }
  }

  /** Another client may delete or replace it meanwhile. */
  private async moveIfThere(from: string, to: string): Promise<boolean> {
    for (let tries = 1; ; tries++)
      try {
        await this.moveFile(from, to, true);
        return true;
      } catch (error) {
        if (hasCode(error, "not_found")) return false;
        if (!hasCode(error, "condition_failed") || tries === TRIES_PER_MOVE) throw error;
      }
  }

  private async changeFolder(path: string, { mode, modifiedMs, size }: Changes): Promise<void> {
    if (size !== undefined) throw new Refusal("EISDIR");
    const marker = `${path}/`;
    const found = path === "" ? undefined : await this.lookups.findFresh(path);
    const old = found?.path === marker ? found : undefined;
    // The cluster's root has no marker, and one with content is a file of S3's.
    if (path === "" || old?.size) return;
    if (!found && path !== this.settings.root) throw new Refusal("ENOENT");
    const attributes = mode === undefined ? (old?.attributes ?? {}) : withMode(old?.attributes ?? {}, mode, "folder");
    const write = { attributes: () => attributes, modifiedMs: modifiedMs ?? old?.modifiedMs };
    const isSame =
      old && statusOf({ ...old, attributes }).mode === statusOf(old).mode && write.modifiedMs === old.modifiedMs;
    if (!isSame) this.lookups.note(path, await this.calls.entries.write(marker, "", write));
  }

  private withFile<T>(path: string, access: Access, use: (file: OpenFile) => Promise<T>): Promise<T> {
    return this.mutexes.run([path], async () => {
      const file = await this.files.acquire(path, access);
      return use(file).finally(() => this.files.release(file, access));
    });
  }

  private async writeNew(path: string, stored: string, text: string, attributes: Attributes): Promise<void> {
    const write = { attributes: () => attributes, precondition: ABSENT };
    this.lookups.note(path, await this.calls.entries.write(stored, text, write).catch(existsAlready));
  }

  private async requireEmpty(path: string): Promise<void> {
    const folder = `${path}/`;
    const hasUnstored = this.files.unstoredIn(folder).length > 0;
    const entries = await this.calls.list({ prefix: folder, limit: 2 });
    if (hasUnstored || entries.some((entry) => entry.path !== folder || entry.size > 0)) throw new Refusal("ENOTEMPTY");
  }

  /** A folder without a marker would vanish with its last file. A failure is ignored, since a full cluster must take deletes. */
  private async keepParent(path: string): Promise<void> {
    const marker = parentOf(path);
    const parent = marker.slice(0, -1);
    if (parent === "" || (await this.lookups.find(parent))?.path === marker) return;
    const write = { attributes: () => ({}), modifiedMs: this.startedMs };
    await this.mutexes.run([marker], async () => {
      const found = await this.lookups.findFresh(parent);
      if (found && found.path !== marker)
        await this.calls.entries.write(marker, "", write).then((entry) => this.lookups.note(parent, entry), ignore);
    });
  }
}
