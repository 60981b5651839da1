import type { MessageInitShape } from "@bufbuild/protobuf";
import type { Entry, Precondition } from "../../core/entry.js";
import { CairnError } from "../../core/errors.js";
import { entryFromWire, lineageFromWire } from "../../proto/convert.js";
import { type DoCreateResponse, type SourcesSchema, WriteKind } from "../../proto/gen/cairn/v1/nameserver_pb.js";
import type { Composition, Content } from "../../transfer/commit.js";
import type { Operation } from "../connection/operation.js";
import { writeOnce } from "./at-most-once.js";
import { FullStores } from "./full-stores.js";
import type { Placing, Sender } from "./senders.js";

/** The fields of a new entry that the writer supplies. The leader's grant supplies the revision and the lineage. */
export interface Draft extends Pick<Entry, "size" | "checksum" | "attributes" | "modifiedMs"> {
  readonly composition?: Composition;
}

export interface Granted {
  /** The file that a write with a precondition replaces, and the stores that hold it. */
  readonly base: Entry | undefined;
  readonly baseReplicas: readonly string[];
}

export type Sources = MessageInitShape<typeof SourcesSchema>;

export interface FileWrite {
  readonly path: string;
  readonly sender: Sender;
  /** With neither field set, the write is an edit of whatever is there. */
  readonly precondition?: Precondition;
  /** Prefer the stores that hold this path. */
  readonly beside?: string;
  /** What it is composed from, unless that is just the file at `beside`. Called after `beforeGrant`. */
  readonly sources?: () => Sources;
  /** As in DoCreateRequest. */
  readonly forQuota?: { readonly offset?: bigint; readonly moves?: boolean };
  /** Called before each fresh revision is granted. */
  readonly beforeGrant?: () => Promise<void>;
  /** Called with each fresh revision, before anything is committed under it. */
  readonly beforeCommit?: (revision: bigint) => Promise<void>;
  /** Called after each fresh grant, to build the entry. */
  readonly draft: (sent: Content, granted: Granted) => Promise<Draft> | Draft;
}

interface Sent {
  readonly revision: bigint;
  readonly entry: Entry;
  readonly composition?: Composition;
  readonly content: Content;
}

/**
 * Every write of a file goes through here. It sends the bytes, gets a revision, commits, and retries until the outcome
 * is known.
 */
export async function writeFile(
  operation: Operation,
  { path, sender, precondition, beside, sources, forQuota, beforeGrant, beforeCommit, draft }: FileWrite,
): Promise<Entry> {
  const full = new FullStores(operation);
  let sentSize: bigint | undefined;
  const ask = (sizeBytes: number, chainOnly: boolean, staged: readonly string[] = []): Promise<DoCreateResponse> =>
    operation.askLeader((leader, options) => {
      const request = {
        path,
        // An older leader knows only of `avoid`.
        avoid: [...operation.context.suspects.addresses, ...full.addresses],
        full: full.addresses,
        size: BigInt(sizeBytes),
        beside,
        sources: sources?.(),
        staged: [...staged],
        sentSize,
        chainOnly,
        precondition: chainOnly ? undefined : precondition,
        ...forQuota,
      };
      return leader.doCreate(request, options);
    });
  const placing: Placing = { full, askForChain: (sizeBytes, staged) => ask(sizeBytes, true, staged) };

  async function freshWrite(
    { version, base, lineage, baseReplicas }: DoCreateResponse,
    content: Content,
  ): Promise<Sent> {
    const { composition, ...fields } = await draft(content, { base: base && entryFromWire(base), baseReplicas });
    if (beforeCommit) await beforeCommit(version);
    const entry = { path, revision: version, version, tombstone: false, ...fields, lineage: lineageFromWire(lineage) };
    return { revision: version, entry, composition, content };
  }

  try {
    const { entry } = await writeOnce<Sent>(operation, {
      path,
      noun: "write",
      kind: kindOf(precondition),
      async attempt(earlier) {
        const content = await sender.prepare(placing);
        sentSize = BigInt(content.size);
        if (earlier && (content.size !== earlier.content.size || content.checksum !== earlier.content.checksum))
          throw new CairnError("invalid", "The data changed between two tries.");
        for (;;) {
          if (!earlier) await beforeGrant?.();
          const grant = await full.orAgain(() => ask(sender.pendingBytes, earlier !== undefined, sender.staged));
          const sent =
            earlier ?? (await freshWrite(grant, content).catch((error: unknown) => operation.pauseAfter(error)));
          if (!sent) continue;
          const { result, chain } = await sender.commit({ term: grant.term, ...sent }, grant.chain);
          return { sent, result, goesElsewhere: full.note(result, chain) };
        }
      },
    });
    return entry;
  } finally {
    await sender.close();
  }
}

function kindOf(precondition: Precondition | undefined): WriteKind {
  if (!precondition) return WriteKind.UNSPECIFIED;
  return precondition.absent || precondition.revision !== 0n ? WriteKind.CONDITIONAL : WriteKind.EDIT;
}
