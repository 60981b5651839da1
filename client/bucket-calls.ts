import { type DocumentName, packDocument, unpackDocument } from "../core/bucket-documents.js";
import type { Entry, EntryId } from "../core/entry.js";
import { CairnError, UnknownMethod } from "../core/errors.js";
import { type Era, type Marks, parseEras } from "../core/versioning.js";
import { entryFromWire } from "../proto/convert.js";
import { type Listed, PastView, type Version as WireVersion } from "../proto/gen/cairn/v1/nameserver_pb.js";
import { type MarkChanges, marksFromWire, marksToWire } from "../proto/marks.js";
import type { NameServerClient } from "../rpc/peers.js";
import type { Context } from "./connection/context.js";
import { asOfNow, fencedStream } from "./connection/fence.js";
import { type LeaderCall, Operation } from "./connection/operation.js";
import type { ListQuery } from "./files/list.js";

export type { MarkChanges };

export interface Version {
  /** Its id, unless it is the null version. The live file has another revision if it only stands in for this one. */
  readonly revision: bigint;
  readonly isNull: boolean;
  readonly latest: boolean;
  readonly takenMs: number;
  readonly marks: Marks;
}

export interface Versioned {
  /** A tombstone for a delete marker. */
  readonly entry: Entry;
  readonly version: Version;
}

export interface BucketSettings {
  /** None unless it has versions. */
  readonly eras: readonly Era[];
  readonly hasDocuments: boolean;
  readonly document: (name: DocumentName) => string | undefined;
}

type BucketChange = Parameters<NameServerClient["setBucket"]>[0]["change"];

/** A leader of the first release describes no version. */
export function versioned(entry: Entry, version: WireVersion | undefined): Versioned {
  const { revision = entry.revision, isNull = true, latest = true, takenMs, marks } = version ?? {};
  const moment = Number(takenMs ?? 0) || entry.modifiedMs;
  return { entry, version: { revision, isNull, latest, takenMs: moment, marks: marksFromWire(marks) } };
}

/** The gateway's calls on buckets and versions. Like `EntryCalls`, the package does not export it. */
export class BucketCalls {
  constructor(
    private readonly context: Context,
    private readonly signal?: AbortSignal,
  ) {}

  async settingsOf(folder: string): Promise<BucketSettings> {
    const { eras, documents = {} } = await this.getBucket(folder);
    return {
      eras: parseEras(eras),
      hasDocuments: Object.keys(documents).length > 0,
      document: (name) => documents[name] && unpackDocument(documents[name]),
    };
  }

  /** Their folders. */
  async withVersions(): Promise<string[]> {
    return (await this.getBucket("/")).versioned ?? [];
  }

  /** If a lock forbids it, it resolves to the reason. A caller that is `confined` may weaken none. */
  setVersioning(
    folder: string,
    { state, retention }: Omit<Era, "after">,
    confined = false,
  ): Promise<string | undefined> {
    const value = { state, mode: retention?.mode, count: retention?.count, years: retention?.unit === "Years" };
    return this.setBucket(folder, { case: "versioning", value }, confined);
  }

  /** Without a text, it removes the document. */
  async setDocument(folder: string, name: DocumentName, text?: string): Promise<void> {
    await this.setBucket(folder, { case: "document", value: { name, packed: text && packDocument(text) } });
  }

  /** Ends versioning and removes the documents. It fails with `condition_failed` while there is any version. */
  reset(folder: string, confined = false): Promise<string | undefined> {
    return this.setBucket(folder, { case: "reset", value: true }, confined);
  }

  async findVersion(path: string, which: bigint | "null" | "latest"): Promise<Versioned | undefined> {
    const request = { path, revision: typeof which === "bigint" ? which : 0n, isNull: which === "null" };
    const { entry, version } = await this.ask((leader, options) => leader.findVersion(request, options));
    return entry && versioned(entryFromWire(entry), version);
  }

  /** Without `changes` it deletes the version. If a lock forbids that, it resolves to the reason. */
  async changeVersion(
    { path, revision }: EntryId,
    changes: MarkChanges | undefined,
    options: { bypass?: boolean; confined?: boolean; upcoming?: boolean } = {},
  ): Promise<string | undefined> {
    const request = { path, revision, marks: changes && marksToWire(changes), ...options };
    const { refusal } = await this.ask(async (leader, call) =>
      leader.changeVersion({ ...request, asOf: await asOfNow(leader, call) }, call),
    );
    return refusal || undefined;
  }

  /** One page. A string is a common prefix. */
  listVersions(
    list: Pick<ListQuery, "prefix" | "delimiter" | "within" | "startAfter"> & { limit: number },
    resumeBelow = 0n,
  ): Promise<(Versioned | string)[]> {
    async function gather(pages: AsyncIterable<{ items: Listed[] }>): Promise<(Versioned | string)[]> {
      const page = [];
      for await (const { items } of pages)
        for (const { entry, folder, version } of items)
          page.push(folder ? (entry?.path ?? "") : versioned(entryFromWire(entry), version));
      return page;
    }
    const request = { list, view: PastView.VERSIONS, resumeBelow };
    return Operation.run(this.context, this.signal, (operation) =>
      operation.readFromLeader((leader, signal) => leader.listPast(request, { signal }), gather),
    );
  }

  private getBucket(
    path: string,
  ): Promise<{ eras?: string; documents?: Record<string, string>; versioned?: string[] }> {
    return this.ask((leader, options) =>
      leader.getBucket({ path }, options).catch((error: unknown) => {
        // A leader of the first release has no bucket with any settings.
        if (error instanceof UnknownMethod) return {};
        throw error;
      }),
    );
  }

  private setBucket(path: string, change: BucketChange, confined = false): Promise<string | undefined> {
    async function toEnd(steps: AsyncIterable<{ refusal: string }>): Promise<string | undefined> {
      let refusal = "";
      for await ({ refusal } of steps);
      return refusal || undefined;
    }
    return Operation.run(this.context, this.signal, (operation) =>
      operation.readFromLeader(
        fencedStream((leader, asOf, signal) => leader.setBucket({ path, change, confined, asOf }, { signal })),
        (steps) => toEnd(steps).catch(refuseOldLeader),
      ),
    );
  }

  private ask<T>(call: LeaderCall<T>): Promise<T> {
    return Operation.run(this.context, this.signal, (operation) =>
      operation.askLeader((leader, options) => call(leader, options).catch(refuseOldLeader)),
    );
  }
}

function refuseOldLeader(error: unknown): never {
  if (!(error instanceof UnknownMethod)) throw error;
  throw new CairnError("invalid", "The leader is of the first release; upgrade every server first.");
}
