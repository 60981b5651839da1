import type { MessageInitShape } from "@bufbuild/protobuf";
import { release } from "../../core/buffers.js";
import { checksumOf } from "../../core/checksum.js";
import { type Entry, validateVersion } from "../../core/entry.js";
import { CairnError } from "../../core/errors.js";
import { SMALL_TRANSFER_BYTES } from "../../core/limits.js";
import type { Runtime } from "../../core/runtime.js";
import { entryToWire } from "../../proto/convert.js";
import type {
  FileStore,
  HeldEntrySchema,
  ListFilesAndTombstonesResponseSchema,
} from "../../proto/gen/cairn/v1/filestore_pb.js";
import type { Handlers } from "../../rpc/service.js";
import { digestPages } from "../blobs/digests.js";
import type { Traffic } from "../blobs/traffic.js";
import type { LocalStore } from "../files/local-store.js";
import type { EntryIndex } from "../index/entry-index.js";
import type { ListedId } from "../index/reader.js";
import type { Held } from "../index/rows.js";
import { scanPages } from "../index/scan.js";
import { liveThrough } from "../index/state.js";

export interface ReadParts {
  readonly runtime: Runtime;
  readonly index: EntryIndex;
  readonly local: LocalStore;
  readonly traffic: Traffic;
}

export function readHandlers(
  parts: ReadParts,
): Pick<Handlers<typeof FileStore>, "read" | "fetch" | "verify" | "checksum" | "digest" | "listFilesAndTombstones"> {
  const { local, traffic } = parts;
  return {
    async *read(request) {
      const content = local.open(request);
      try {
        yield { part: { case: "header", value: entryToWire(content.entry) } };
        for await (const value of content.read(...rangeOf(content.entry, request))) {
          traffic.readBytes += value.length;
          yield { part: { case: "data", value } };
          release(value);
        }
      } finally {
        content.close();
      }
    },

    async fetch(request) {
      const content = local.open(request);
      try {
        const [start, end] = rangeOf(content.entry, request);
        if (end - start > SMALL_TRANSFER_BYTES)
          throw new CairnError("invalid", `Fetch gives up to ${SMALL_TRANSFER_BYTES} bytes; use Read for more.`);
        const pieces: Uint8Array[] = [];
        for await (const piece of content.read(start, end)) pieces.push(piece);
        traffic.readBytes += end - start;
        return {
          header: entryToWire(content.entry),
          data: pieces.length === 1 ? pieces[0] : Buffer.concat(pieces),
        };
      } finally {
        content.close();
      }
    },

    async verify(request, { signal }) {
      const content = local.open(request);
      try {
        // The leader is about to rely on this very entry.
        if (content.held.entry.path !== request.path)
          throw new CairnError("not_found", "The store has that revision only in history.");
        await content.verify(() => signal.throwIfAborted());
        return {};
      } finally {
        content.close();
      }
    },

    async checksum(request, { signal }) {
      const content = local.open(request);
      try {
        let checksum = 0;
        for await (const piece of content.read(...rangeOf(content.entry, request))) {
          signal.throwIfAborted();
          checksum = checksumOf(piece, checksum);
          release(piece);
        }
        return { checksum };
      } finally {
        content.close();
      }
    },

    async *digest(request, { signal }) {
      const content = local.open(request);
      try {
        for await (const ranges of digestPages(parts.runtime.clock, content, request, signal)) yield { ranges };
      } finally {
        content.close();
      }
    },

    listFilesAndTombstones: ({ belowVersion, idsOnly }, { signal }) =>
      belowVersion === 0n
        ? listAll(parts, signal)
        : (idsOnly ? listIdsBelow : listFilesBelow)(parts, belowVersion, signal),
  };
}

type Listing = AsyncGenerator<MessageInitShape<typeof ListFilesAndTombstonesResponseSchema>>;

async function* listAll({ runtime, index }: ReadParts, signal: AbortSignal): Listing {
  const pages = scanPages<Held>((last) => index.reader.pageAfterPath(last?.entry.path ?? ""), runtime.clock, signal);
  for await (const { rows } of pages) yield { entries: rows.map(heldToWire) };
}

/** In the order of report numbers, which is both the order on disk and the one in which a watermark advances. */
async function* listFilesBelow({ runtime, index }: ReadParts, version: bigint, signal: AbortSignal): Listing {
  if (version <= index.state.sweptBelow) return;
  const start = liveThrough(index.state, version);
  const pages = scanPages<Held>((last) => index.reader.pageAfterReport(last?.report ?? start), runtime.clock, signal);
  for await (const { rows, last } of pages) {
    const files = rows.filter(({ entry }) => !entry.tombstone && entry.version < version);
    yield { entries: files.map(heldToWire), throughReport: BigInt(last.report) };
  }
}

async function* listIdsBelow({ runtime, index }: ReadParts, version: bigint, signal: AbortSignal): Listing {
  validateVersion(version);
  if (version <= index.state.sweptBelow) return;
  const start = liveThrough(index.state, version);
  const pageAfter = (last: ListedId | undefined): ListedId[] =>
    index.reader.idsAfterReport(last?.report ?? start, version);
  for await (const { rows, last } of scanPages(pageAfter, runtime.clock, signal))
    yield { entries: rows.filter(({ isFileBelow }) => isFileBelow), throughReport: BigInt(last.report) };
}

function heldToWire({ entry, damaged }: Held): MessageInitShape<typeof HeldEntrySchema> {
  return { entry: entryToWire(entry), damaged };
}

function rangeOf(
  { size }: Entry,
  { offset, length }: { offset: bigint; length?: bigint },
): [start: number, end: number] {
  return [Math.min(Number(offset), size), length === undefined ? size : Math.min(Number(offset + length), size)];
}
