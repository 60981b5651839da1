import type { Attributes, Entry } from "../core/entry.js";
import { hasCode } from "../core/errors.js";
import { entryFromWire } from "../proto/convert.js";
import { PastView } from "../proto/gen/cairn/v1/nameserver_pb.js";
import type { Context } from "./connection/context.js";
import { Operation } from "./connection/operation.js";
import { EntryCalls, latest, unlessNotFound } from "./entry-calls.js";
import { moveFile } from "./files/copy.js";
import { appendToFile } from "./files/create.js";
import { listEntries, type ListQuery } from "./files/list.js";
import { type Patch, patchFile } from "./files/patch.js";
import { type Located, locate, openRead, ReplacedError } from "./files/read.js";
import type { CopyOptions, FileData } from "./types/types.js";

export interface Space {
  readonly totalBytes: number;
  readonly freeBytes: number;
}

export interface RangeRead {
  readonly pieces: AsyncGenerator<Uint8Array>;
  /** Must be called in the end. */
  readonly close: () => Promise<unknown>;
}

/** The mount's calls: the cluster as a tree, as it is or as it was `atMs`. The package does not export it. */
export class TreeCalls {
  readonly entries: EntryCalls;
  private readonly located = new WeakMap<Entry, Located>();

  constructor(
    private readonly context: Context,
    private readonly atMs?: number,
  ) {
    this.entries = new EntryCalls(context);
  }

  /** The file at the path, or else the first entry in the folder of that name. */
  async look(path: string): Promise<Entry | undefined> {
    if (this.atMs !== undefined) return (await this.list({ tree: path, limit: 1 }))[0];
    const { first } = await this.run((operation) =>
      operation.askLeader((leader, options) => leader.look({ path }, options)),
    );
    return first && latest({ entry: entryFromWire(first.entry), stale: first.stale });
  }

  /** The live file. It is undefined in the past. */
  async locate(path: string): Promise<Entry | undefined> {
    if (this.atMs !== undefined) return undefined;
    const located = await this.run((operation) => locate(operation, path)).catch(unlessNotFound);
    if (located) this.located.set(located.entry, located);
    return located && latest(located);
  }

  /** With a `delimiter`, a folder inside is an entry that has only its path. */
  list(query: Pick<ListQuery, "prefix" | "delimiter" | "tree" | "limit">): Promise<Entry[]> {
    const past = this.atMs === undefined ? undefined : { view: PastView.AT, atMs: BigInt(this.atMs) };
    return this.run(async (operation) => {
      const found = [];
      for await (const { entry, stale } of listEntries(operation, { ...query, past }))
        found.push(latest({ entry: entryFromWire(entry), stale }));
      return found;
    });
  }

  /** Reads exactly this revision, live or in history. It fails with a ReplacedError if that is gone. */
  async read(wanted: Entry, offset: number, length: number): Promise<RangeRead> {
    const [{ path, revision }, known] = [wanted, this.located.get(wanted)];
    // Its stores may change while it is open.
    this.located.delete(wanted);
    const operation = new Operation(this.context, undefined);
    const isGone = (error: unknown): boolean => error instanceof ReplacedError || hasCode(error, "not_found");
    function choose({ entry }: Located): { offset: number; length: number } {
      if (entry.revision !== revision) throw new ReplacedError(path);
      return { offset, length };
    }
    try {
      const { pieces, close } = await openRead(operation, path, choose, { known }).catch((error: unknown) => {
        if (!isGone(error)) throw error;
        return openRead(operation, path, choose, { past: { case: "revision", value: revision } });
      });
      return { pieces, close: () => Promise.all([pieces.return(undefined), close()]).finally(operation.end) };
    } catch (error) {
      operation.end();
      throw isGone(error) ? new ReplacedError(path) : error;
    }
  }

  /** Fails with `condition_failed` unless `base` is the live file. */
  patch(base: Entry, patch: Patch): Promise<Entry> {
    return this.run((operation) => patchFile(operation, base, patch));
  }

  /** The attributes are for a file that it has to create. */
  append(path: string, data: FileData, sizeHint: number, attributes: Attributes, modifiedMs: number): Promise<Entry> {
    return this.run((operation) =>
      appendToFile(operation, path, data, { sizeHint, modified: new Date(modifiedMs) }, attributes),
    );
  }

  move(from: string, to: string, options: CopyOptions): Promise<Entry> {
    return this.run((operation) => moveFile(operation, from, to, options));
  }

  /** The folder's quota if it has one, and otherwise the cluster's room for files, each counted once. */
  async space(folder: string): Promise<Space> {
    const { quota, quotaUsedBytes, clusterUsedBytes, clusterFreeBytes } = await this.run((operation) =>
      operation.askLeader((leader, options) => leader.getFolder({ path: folder }, options)),
    );
    const [quotaBytes, freeBytes] = [Number(quota?.value ?? 0), Number(clusterFreeBytes)];
    if (quotaBytes === 0) return { totalBytes: Number(clusterUsedBytes) + freeBytes, freeBytes };
    return { totalBytes: quotaBytes, freeBytes: Math.max(0, quotaBytes - Number(quotaUsedBytes)) };
  }

  private run<T>(work: (operation: Operation) => Promise<T>): Promise<T> {
    return Operation.run(this.context, undefined, work);
  }
}
