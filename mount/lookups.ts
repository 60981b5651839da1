import type { TreeCalls } from "../client/tree-calls.js";
import type { Entry } from "../core/entry.js";
import { MAX_PATH_BYTES } from "../core/limits.js";
import { Refusal } from "./errors.js";

const MOST_CACHED = 50_000;

/** What lies at each path, as the cluster said a short while ago. That nothing does is never cached. */
export class Lookups {
  private readonly cached = new Map<string, { readonly entry: Entry | undefined; readonly atMs: number }>();

  constructor(
    private readonly calls: TreeCalls,
    private readonly settings: { readonly root: string; readonly cacheMs: number },
  ) {}

  /** The file at the path, or else the first entry in the folder of that name. */
  async find(path: string): Promise<Entry | undefined> {
    const { entry, atMs = 0 } = this.cached.get(path) ?? {};
    return entry && performance.now() - atMs < this.settings.cacheMs ? entry : this.findFresh(path);
  }

  async findFresh(path: string): Promise<Entry | undefined> {
    // With room for the "/" of a folder.
    if (Buffer.byteLength(path) >= MAX_PATH_BYTES) throw new Refusal("ENAMETOOLONG");
    const askedAtMs = performance.now();
    // A token may be confined to the folder that is mounted, and a file of that name is outside it.
    const entry = await this.calls.look(path === this.settings.root ? `${path}/` : path);
    this.note(path, entry, askedAtMs);
    return entry;
  }

  /** Like `findFresh`, where a file is expected. Its first read then needs no call to the leader. */
  async findToOpen(path: string): Promise<Entry | undefined> {
    const askedAtMs = performance.now();
    const entry = await this.calls.locate(path);
    if (!entry) return this.findFresh(path);
    this.note(path, entry, askedAtMs);
    return entry;
  }

  forgetAll(): void {
    this.cached.clear();
  }

  /** What this mount has done since `atMs` stands. */
  note(path: string, entry: Entry | undefined, atMs = performance.now()): void {
    const { cached } = this;
    if ((cached.get(path)?.atMs ?? 0) > atMs) return;
    if (cached.size >= MOST_CACHED) cached.clear();
    cached.set(path, { entry, atMs });
  }
}
