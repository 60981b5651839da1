import type { Attributes, Entry, EntryId, Precondition } from "../core/entry.js";
import { CairnError, hasCode, quote } from "../core/errors.js";
import { validatePath } from "../core/path.js";
import { entryFromWire } from "../proto/convert.js";
import { Verdict, WriteKind } from "../proto/gen/cairn/v1/nameserver_pb.js";
import type { Content } from "../transfer/commit.js";
import { versioned, type Versioned } from "./bucket-calls.js";
import type { Context } from "./connection/context.js";
import { Operation } from "./connection/operation.js";
import { type ComposedWrite, composeFile, type Slice } from "./files/compose.js";
import { writeData } from "./files/create.js";
import { deleteFile } from "./files/delete.js";
import { listEntries, type ListQuery } from "./files/list.js";
import { locate, type Located, openRead, type Wanted } from "./files/read.js";
import type { FileData, ReadOptions } from "./types/types.js";
import type { Draft, FileWrite } from "./writing/write-file.js";

export interface EntryWrite {
  /** Called after the bytes have been sent, so the attributes can include digests of them. */
  readonly attributes: () => Attributes;
  readonly precondition?: Precondition;
  /** Prefer the stores that hold this path. */
  readonly beside?: string;
  /** Now, unless it is given. */
  readonly modifiedMs?: number;
  readonly beforeCommit?: FileWrite["beforeCommit"];
}

/**
 * The gateway's lower-level client. It gives whole entries, with all their attributes, and fails rather than give a
 * stale one. The package does not export it, so it is free to change.
 */
export class EntryCalls {
  constructor(
    private readonly context: Context,
    private readonly signal?: AbortSignal,
  ) {}

  /** Undefined if there is certainly no such file. */
  async find(path: string): Promise<Entry | undefined> {
    return (await this.locate(path, {}))?.entry;
  }

  async findWithVersion(path: string): Promise<Versioned | undefined> {
    const located = await this.locate(path, { withVersion: true });
    return located && versioned(located.entry, located.version);
  }

  /**
   * `choose` picks the range from the entry that will be read, and may throw. It is called again if the read starts
   * over before its first byte. With a `revision` it reads history, and `choose` is told nothing of the version.
   */
  read(
    { path, revision }: { path: string; revision?: bigint },
    choose: (found: Versioned) => ReadOptions | Promise<ReadOptions>,
    use: (pieces: AsyncIterable<Uint8Array>) => Promise<void>,
  ): Promise<void> {
    return this.run(path, async (operation) => {
      const past = revision === undefined ? undefined : ({ case: "revision", value: revision } as const);
      const chooseIn = (located: Located): ReturnType<typeof choose> =>
        choose(versioned(latest(located), located.version));
      const { pieces, close } = await openRead(operation, path, chooseIn, { past, withVersion: true });
      await use(pieces).finally(close);
    });
  }

  write(path: string, data: FileData, write: EntryWrite, sizeHint?: number): Promise<Entry> {
    const draft = (sent: Content): Draft => ({ ...sent, ...this.describe(write) });
    return this.run(path, (operation) => writeData(operation, data, { sizeHint }, { ...write, path, draft }));
  }

  /** Fails with `condition_failed` if a slice's revision is no longer its path's. */
  compose(path: string, slices: readonly Slice[], write: EntryWrite & Pick<ComposedWrite, "roomFor">): Promise<Entry> {
    return this.run(path, (operation) => composeFile(operation, { ...write, path }, slices, this.describe(write)));
  }

  /** Resolves to the delete's revision, if it wrote one. A file that is not there counts as deleted, unless there is a condition. */
  delete(path: string, ifRevision = 0n, evenIfAbsent = false): Promise<bigint | undefined> {
    return this.run(path, (operation) => deleteFile(operation, path, ifRevision, evenIfAbsent)).catch(unlessNotFound);
  }

  /** For a write that has been granted, perhaps to another gateway. False is final. Undefined if no trace is left. */
  async hasTakenEffect({ path, revision }: EntryId, conditional: boolean): Promise<boolean | undefined> {
    const kind = conditional ? WriteKind.CONDITIONAL : WriteKind.UNSPECIFIED;
    const { verdict } = await this.run(path, (operation) =>
      operation.askLeader((leader, options) => leader.confirmWrite({ path, revision, kind, decide: true }, options)),
    );
    if (verdict === Verdict.UNSEEN)
      throw new CairnError("unavailable", `A write of ${quote(path)} is in doubt until a round of collection.`);
    return verdict === Verdict.UNKNOWABLE ? undefined : verdict === Verdict.ACKNOWLEDGED;
  }

  async *list(
    query: Omit<ListQuery, "pattern" | "partial" | "stale" | "past" | "tree">,
  ): AsyncGenerator<Entry & { folder: boolean }> {
    const operation = new Operation(this.context, this.signal);
    try {
      for await (const { entry, folder, stale } of listEntries(operation, query)) {
        // An older leader ignores the prefix and lists everything, and the caller may go on to delete all that it is
        // shown.
        if (!entry?.path.startsWith(query.prefix ?? ""))
          throw new CairnError("unavailable", "The leader cannot list by prefix; upgrade the nameservers.");
        yield { ...latest({ entry: entryFromWire(entry), stale }), folder };
      }
    } finally {
      operation.end();
    }
  }

  private async locate(path: string, wanted: Wanted): Promise<Located | undefined> {
    const located = await this.run(path, (operation) => locate(operation, path, wanted)).catch(unlessNotFound);
    return located && (latest(located), located);
  }

  private describe({ attributes, modifiedMs }: EntryWrite): Pick<Draft, "attributes" | "modifiedMs"> {
    return { attributes: attributes(), modifiedMs: modifiedMs ?? this.context.runtime.clock.wallMs() };
  }

  private run<T>(path: string, work: (operation: Operation) => Promise<T>): Promise<T> {
    return Operation.run(this.context, this.signal, (operation) => (validatePath(path), work(operation)));
  }
}

export function unlessNotFound(error: unknown): undefined {
  if (!hasCode(error, "not_found")) throw error;
  return undefined;
}

export function latest({ entry, stale }: Pick<Located, "entry" | "stale">): Entry {
  if (!stale) return entry;
  throw new CairnError(
    "unavailable",
    `${quote(entry.path)} may have a newer revision on stores that are away; bring them back.`,
  );
}
