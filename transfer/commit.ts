import type { MessageInitShape } from "@bufbuild/protobuf";
import { type Entry, validateEntry } from "../core/entry.js";
import { CairnError } from "../core/errors.js";
import { MAX_PARTS, MAX_REPLICAS } from "../core/limits.js";
import { validatePath } from "../core/path.js";
import type { Term } from "../core/term.js";
import { entryFromWire, entryToWire } from "../proto/convert.js";
import type { UploadCommit, UploadCommitSchema } from "../proto/gen/cairn/v1/filestore_pb.js";

export type Content = Pick<Entry, "size" | "checksum">;

export interface SourceRange {
  readonly source: Entry;
  readonly offset: number;
  readonly length: number;
  /** Where a store that does not hold the source can fetch it. */
  readonly replicas: readonly string[];
}

export type Part = SourceRange | "sent";

/** Copy, move, append and a write at an offset are all this: ranges of existing entries, and the bytes sent. */
export interface Composition {
  readonly parts: readonly Part[];
  readonly sent: Content;
  /** Cuts the bytes that were sent into one piece for each part that is "sent". Without it, each such part is all of them. */
  readonly sentLengths?: readonly number[];
}

/** The message that makes uploaded bytes an entry. One that an operator sends straight to a store has no term. */
export interface Commit {
  readonly term?: Term;
  readonly entry: Entry;
  /** Without one, the file is the bytes that were sent. */
  readonly composition?: Composition;
}

export function commitToWire({
  term,
  entry,
  composition,
}: Commit): Omit<MessageInitShape<typeof UploadCommitSchema>, "$typeName"> {
  if (!composition) return { term, entry: entryToWire(entry) };
  const parts = composition.parts.map((part) =>
    part === "sent"
      ? {}
      : {
          source: entryToWire(part.source),
          offset: BigInt(part.offset),
          length: BigInt(part.length),
          replicas: [...part.replicas],
        },
  );
  const { size, checksum } = composition.sent;
  return {
    term,
    entry: entryToWire(entry),
    composition: {
      parts,
      sentSize: BigInt(size),
      sentChecksum: checksum,
      sentLengths: composition.sentLengths?.map(BigInt),
    },
  };
}

export function commitFromWire({
  term,
  entry,
  composition,
}: Pick<UploadCommit, "term" | "entry" | "composition">): Commit {
  if (!composition) return { term, entry: entryFromWire(entry) };
  const parts = composition.parts.map(({ source, offset, length, replicas }): Part =>
    source ? { source: entryFromWire(source), offset: Number(offset), length: Number(length), replicas } : "sent",
  );
  const sentLengths = composition.sentLengths.length > 0 ? composition.sentLengths.map(Number) : undefined;
  const sent = { size: Number(composition.sentSize), checksum: composition.sentChecksum };
  return { term, entry: entryFromWire(entry), composition: { parts, sent, sentLengths } };
}

/** For the commit of a new file, as opposed to a tombstone or a copy made for repair. */
export function validateCommit({ entry, composition }: Commit): void {
  validatePath(entry.path);
  validateEntry(entry);
  if (entry.tombstone || entry.version !== entry.revision)
    throw new CairnError("invalid", "A new file's version must equal its revision, and it cannot be a tombstone.");
  if (!composition) return;
  if (composition.parts.length > MAX_PARTS)
    throw new CairnError("invalid", `A file is composed of at most ${MAX_PARTS} parts.`);
  const { parts, sent, sentLengths } = composition;
  const sentParts = parts.filter((part) => part === "sent").length;
  if (
    sentLengths &&
    (sentLengths.length !== sentParts || sentLengths.reduce((sum, length) => sum + length, 0) !== sent.size)
  )
    throw new CairnError(
      "invalid",
      "The bytes that were sent must be cut into one piece for each part without a source.",
    );
  let size = sentLengths ? sent.size : sentParts * sent.size;
  for (const part of parts) if (part !== "sent") size += validateRange(part);
  if (size !== entry.size)
    throw new CairnError("invalid", `The parts make ${size} bytes, but the entry has ${entry.size}.`);
}

function validateRange({ source, offset, length, replicas }: SourceRange): number {
  validatePath(source.path);
  validateEntry(source);
  if (offset + length > source.size || replicas.length > MAX_REPLICAS)
    throw new CairnError(
      "invalid",
      "A part must lie within its source, and name no more replicas than a file can have.",
    );
  return length;
}
